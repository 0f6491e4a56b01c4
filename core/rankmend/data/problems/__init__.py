"""Completion and sensing behind one operator interface."""

from rankmend.data.problems.base import Labels, Problem
from rankmend.data.problems.completion import Completion
from rankmend.data.problems.implicit import Implicit
from rankmend.data.problems.operator import Operator
from rankmend.data.problems.sensing import Sensing
from rankmend.data.problems.separable import Separable

__all__ = ["Completion", "Implicit", "Labels", "Operator", "Problem", "Sensing", "Separable"]
