"""Cubes: arrays of three and more axes, such as satellite fields, spectra, films and tables of counts."""
