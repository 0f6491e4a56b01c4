"""The local part of a picture: whether a matrix is one, the ways to fill it, and their blend."""
