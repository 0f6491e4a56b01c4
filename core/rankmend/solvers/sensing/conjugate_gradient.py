"""The default sensing solver: preconditioned nonlinear conjugate gradients on the factors.

Reading the sensing matrices is the whole cost, so an iteration reads them twice: once for the gradient, and once
for the two matrices that give the residuals at every point of the search line.
"""

from rankmend.problems import Problem
from rankmend.solvers.fit import Fit, FitPlan
from rankmend.solvers.sensing import second_attempt
from rankmend.solvers.sensing.schedule import Schedule
from rankmend.solvers.sensing.state import State


def solve(problem: Problem, plan: FitPlan) -> Fit:
    state = State(problem, plan)
    fit = Schedule(state).solve()
    better = second_attempt.improve(problem, state)
    return Schedule(better).solve() if better else fit
