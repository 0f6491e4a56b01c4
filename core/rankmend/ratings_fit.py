"""Keep what a fit learned from who rated what, for rows that are folded in later."""

from dataclasses import replace

import numpy as np

from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import ROWS
from rankmend.findings import Findings
from rankmend.lowrank.bayes.pattern import Pattern
from rankmend.modalities.ratings.estimate import Tastes


def with_tastes(findings: Findings) -> Findings:
    """The findings themselves, unless the solver used the pattern of the values and there is no other part."""
    if not findings.choices.get("pattern") or findings.part or findings.local:
        return findings
    assert isinstance(findings.problem, Completion)
    problem, factors = findings.problem.without_empty_lines(), findings.factors
    pattern = Pattern(problem.block_set(), problem.counts, hide=False)
    unknowns = np.column_stack([factors.left, factors.row_offsets])
    unknowns = unknowns if len(unknowns) == problem.shape[ROWS] else unknowns[findings.known_rows]
    loadings = pattern.loadings(ROWS, pattern.directions(ROWS, np.random.default_rng(findings.spec.seed)), unknowns)
    return replace(findings, part=Tastes(loadings, pattern.sums(ROWS, loadings)))
