"""A table is rearranged into the matrix that is best to fit, and the answer is put back as the table lies.

The rows go onto a grid of time, then the columns are recoded, and then a panel's units are set side by side. A stage
that has nothing to do adds nothing to the result.
"""

from rankmend.transforms.stages import fit_table

__all__ = ["fit_table"]
