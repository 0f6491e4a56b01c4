"""A folder for each family of algorithms. The modules beside them are what the families share."""
