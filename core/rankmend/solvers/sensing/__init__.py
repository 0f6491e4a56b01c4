"""The default sensing solver."""
