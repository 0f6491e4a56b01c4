"""`method: auto`: the variational solver for completion, conjugate gradients for sensing."""

from dataclasses import replace

from rankmend.problems import Completion, Problem
from rankmend.solvers.bayes import solver
from rankmend.solvers.fit import Fit, Task
from rankmend.solvers.second_order import fallback
from rankmend.solvers.sensing import conjugate_gradient
from rankmend.solvers.training import prepare
from rankmend.spec import Strict


class Options(Strict):
    line_noise: bool = True
    """Completion: let rows and columns have noise scales of their own, where the data shows that they differ."""
    ordered: bool = True
    """Completion: let neighbouring rows or columns inform each other, where the data shows that they are alike."""
    second_order: bool = True
    """Completion: try the second-order solver on a small problem where the sweeps stall."""


def solve(problem: Problem, task: Task) -> Fit:
    resumed = len(task.monitor.trace) > 0
    if task.start is None or task.ridge is None or not len(task.held) or resumed:
        return _solve(problem, task)
    # A fixed ridge can overfit, and would then never forget the held-out values that the start has seen.
    blind = _solve(problem, replace(task, start=None, monitor=task.monitor.aside(0.4))).blind
    return replace(_solve(problem, replace(task, held=task.held[:0])), blind=blind)


def _solve(problem: Problem, task: Task) -> Fit:
    if not isinstance(problem, Completion):
        return conjugate_gradient.solve(problem, task)
    robust = task.loss is None or task.loss.robust
    # A width or a ridge that the user fixed is in the data's unit, so it needs all lines to share that unit.
    line_units = task.ridge is None and not task.fixed_width
    training = task.place(prepare(problem, task.held, task.offsets is not False, robust, line_units))
    if not fallback.is_allowed(problem, task):
        return solver.solve(training, task)
    with task.monitor.rationed(0.5):
        fit = solver.solve(training, task)
    return fallback.improve(problem, task, fit)
