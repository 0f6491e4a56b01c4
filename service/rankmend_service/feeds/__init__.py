"""Feeds: their stored state, and what users do to them."""
