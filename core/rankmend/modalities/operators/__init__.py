"""Matrices seen through operators: flows in a network, and films in k-space."""
