"""Completion and sensing behind one operator interface."""

from rankmend.problems.base import Labels, Problem
from rankmend.problems.completion import Completion
from rankmend.problems.implicit import Implicit
from rankmend.problems.operator import Operator
from rankmend.problems.sensing import Sensing
from rankmend.problems.separable import Separable

__all__ = ["Completion", "Implicit", "Labels", "Operator", "Problem", "Sensing", "Separable"]
