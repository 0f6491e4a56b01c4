"""A stationary Gaussian model of several series, held in the frequency domain.

Tables here have a series in each row, shape (series, steps). The model lives on a circle of more steps than the time
series has, and the further steps are gaps, so that the end does not wrap onto the start.
"""
