"""Other fits to try once the first has converged. The held-out cells say whether one is kept."""

from rankmend.lowrank.bayes import structure
from rankmend.lowrank.bayes.noise_distribution import forget_noise
from rankmend.lowrank.bayes.schedule import Schedule
from rankmend.lowrank.bayes.tuning import TUNING
from rankmend.validation.comparison import clearly_smaller

_TUNING = TUNING.trial


def simplify(schedule: Schedule) -> Schedule | None:
    """Drop weak components that lie far below all others, unless the held-out cells miss them.

    In a narrow matrix such components can stand in for the noise itself, at no cost to the bound. With no
    held-out cells to speak for them, they go if they barely pay for themselves.
    """
    model = schedule.model
    if model.plan.rank or not _is_worth_a_trial(schedule):
        return None
    evidence = structure.evidence(model, schedule.posterior)
    strong = evidence > _TUNING.simpler_evidence
    if strong.all() or not strong.any() or evidence[strong].min() < _TUNING.simpler_gap * evidence[~strong].max():
        return None
    if not model.can_validate and evidence[~strong].max() > _TUNING.unvalidated_evidence:
        return None
    trial = schedule.branch()
    structure.keep(trial.posterior, strong)
    trial.search.ceiling = trial.posterior.rank
    trial.restart()
    forget_noise(model, trial.posterior)
    trial.run("trial", _TUNING.simpler_sweeps)
    missed = model.can_validate and clearly_smaller(
        _TUNING.simpler_handicap * schedule.held_errors(), trial.held_errors()
    )
    return None if missed else trial


def embolden(schedule: Schedule) -> Schedule:
    """Shrink less and keep weaker components, for as long as that predicts the held-out cells clearly better."""
    model = schedule.model
    for caution, least_evidence in _TUNING.bolder:
        if not model.can_validate or not _is_worth_a_trial(schedule):
            break
        trial = schedule.branch()
        posterior, search = trial.posterior, trial.search
        posterior.caution, search.least_evidence = caution, min(least_evidence, search.least_evidence)
        wanted = max(TUNING.rank.first, int(posterior.rank * _TUNING.bolder_growth))
        search.grow(model, posterior, model.plan.rank or wanted)
        if dear := model.is_dear(posterior.rank):
            search.ceiling = posterior.rank
        trial.run("trial", _TUNING.bolder_sweeps)
        if not clearly_smaller(errors := trial.held_errors(), before := schedule.held_errors()):
            break
        schedule = trial
        if dear and errors.mean() > _TUNING.paying * before.mean():
            break
    return schedule


def use_pattern(schedule: Schedule) -> Schedule | None:
    """Let who rated what into the priors, if the pattern is not one of chance and the held-out cells gain by it."""
    model, tuning = schedule.model, TUNING.pattern
    plan, shape = model.plan, model.cells.shape
    allowed = plan.options.local and plan.rank is None and model.bayesian and not plan.held_in_runs
    sparse = model.cells.totals[0].sum() <= tuning.densest * shape[0] * shape[1] and min(shape) >= tuning.fewest_lines
    unsure = schedule.posterior.has_weak_components or not schedule.posterior.rank
    if not (allowed and sparse and unsure and model.can_validate) or plan.monitor.exhausted():
        return None
    if not model.pattern.has_groups(plan.generator()):
        return None
    trial = schedule.branch()
    trial.search.generator = plan.generator()
    trial.read_pattern()
    trial.search.grow(model, trial.posterior, max(TUNING.rank.first, int(trial.posterior.rank * tuning.growth)))
    trial.persist("trial", tuning.sweeps)
    return trial if clearly_smaller(trial.held_errors(), schedule.held_errors(), tuning.significance) else None


def _is_worth_a_trial(schedule: Schedule) -> bool:
    return schedule.posterior.has_weak_components and not schedule.model.plan.monitor.exhausted()
