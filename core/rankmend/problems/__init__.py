"""Completion and sensing behind one operator interface."""

from rankmend.problems.base import Labels, Problem
from rankmend.problems.completion import Completion
from rankmend.problems.operator import Operator
from rankmend.problems.sensing import Sensing

__all__ = ["Completion", "Labels", "Operator", "Problem", "Sensing"]
