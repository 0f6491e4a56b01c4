"""The default sensing solver: preconditioned nonlinear conjugate gradients on the factors.

Reading the sensing matrices is the whole cost, so an iteration reads them twice: once for the gradient, and once
for the two matrices that give the residuals at every point of the search line.
"""

from rankmend.data.problems import Problem
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.sensing import second_attempt
from rankmend.lowrank.sensing.schedule import Schedule
from rankmend.lowrank.sensing.state import State


def solve(problem: Problem, plan: FitPlan) -> Fit:
    state = State(problem, plan)
    fit = Schedule(state).solve()
    better = second_attempt.improve(problem, state)
    return Schedule(better).solve() if better else fit
