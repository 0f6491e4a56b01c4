"""A table is rearranged into the matrix that is best to fit, and the answer is put back as the table lies.

Censored cells get values, the rows go onto a grid of time, faults are taken out, the columns are recoded, and then a
panel's units are set side by side. A transform that has nothing to do adds nothing to the result.
"""

from rankmend.transforms.censoring import with_censored_values
from rankmend.transforms.complex_numbers import as_real_pairs
from rankmend.transforms.recoding import recode
from rankmend.transforms.repairs import without_faults
from rankmend.transforms.request import FitRequest
from rankmend.transforms.time_grid import on_time_grid

TRANSFORMS = as_real_pairs, with_censored_values, on_time_grid, without_faults, recode

__all__ = ["TRANSFORMS", "FitRequest"]
