"""Groups of rows and columns that few values link: finding them, and the uncertainty between them."""
