"""Repetitions, progress and plots for one experiment."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rich.progress import Progress

import rankmend


@dataclass
class Bench:
    name: str
    repetitions: int
    data: Path | None
    output: Path
    progress: Progress

    def repeat(self, cases, measure):
        """measure(case, generator) for every case and repetition: shape (cases, repetitions, ...)."""
        runs = [(case, seed) for case in cases for seed in range(self.repetitions)]
        measured = [
            measure(case, np.random.default_rng(seed))
            for case, seed in self.progress.track(runs, description=self.name)
        ]
        return np.reshape(measured, (len(cases), self.repetitions, *np.shape(measured[0])))

    def figure(self, rows, columns, size=(3.4, 2.8)):
        figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        return figure, figure.subplots(rows, columns)

    def save(self, figure):
        figure.savefig(self.output / f"{self.name}.png", dpi=90)
        return f"![{self.name}]({self.name}.png)\n"


def fit(observations, method="auto", **spec):
    """The named methods' holdout would only double the time; `auto` uses its own to make choices."""
    return rankmend.recover(observations, method=method, holdout=method == "auto", **spec)


def sense(truth, count, generator):
    sensing = generator.standard_normal((count, *truth.shape), dtype=np.float32)
    return sensing, np.einsum("kij,ij->k", sensing, truth)


def truncate(matrix, rank):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return (left[:, :rank] * values[:rank]) @ right[:rank]


def planted(shape, rank, generator):
    return generator.standard_normal((shape[0], rank)) @ generator.standard_normal((rank, shape[1]))
