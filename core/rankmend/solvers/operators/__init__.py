"""Fits through operators on the sides of the matrix: their conditioning, and the local parts of flows and films."""
