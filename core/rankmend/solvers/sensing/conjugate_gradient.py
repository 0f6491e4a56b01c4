"""The default sensing solver: preconditioned nonlinear conjugate gradients on the factors.

Reading the sensing matrices is the whole cost, so an iteration reads them twice: once for the gradient, and once
for the two matrices that give the residuals at every point of the search line.
"""

from rankmend.problems import Problem
from rankmend.solvers.fit import Fit, FitPlan
from rankmend.solvers.sensing.schedule import Schedule
from rankmend.solvers.sensing.state import State


def solve(problem: Problem, plan: FitPlan) -> Fit:
    return Schedule(State(problem, plan)).solve()
