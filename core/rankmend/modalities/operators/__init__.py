"""A fit through operators: the low-rank part, a local part if the holdout prefers it, and complex numbers restored."""

from rankmend.modalities.operators.stages import fit_through

__all__ = ["fit_through"]
