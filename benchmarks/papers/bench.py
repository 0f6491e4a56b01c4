"""Fits, repetitions, progress and plots for one experiment."""

import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from rich.progress import Progress

import rankmend
from rankmend.lowrank.methods import METHODS

_TINY_ITERATIONS = 8


@dataclass
class Bench:
    name: str
    repetitions: int
    data: Path | None
    output: Path
    progress: Progress
    tiny: bool = False
    # Runs by method, cap on iterations and stop reason.
    endings: Counter = field(default_factory=Counter)

    def size(self, full, tiny):
        return tiny if self.tiny else full

    def few(self, cases):
        """All the cases, or in a tiny run the first and the last."""
        cases = list(cases)
        return self.size(cases, [cases[0], cases[-1]])

    def fit(self, observations, method="auto", **spec):
        """The named methods' holdout would only double the time; `auto` uses its own to make choices."""
        cap = self.size(spec.pop("max_iterations", METHODS[method].max_iterations), _TINY_ITERATIONS)
        result = rankmend.recover(observations, method=method, holdout=method == "auto", max_iterations=cap, **spec)
        self.endings[method, cap, result.stop_reason] += 1
        return result

    def timed(self, observations, method="auto", **spec):
        """The fit and its processor seconds, which other work on the machine changes less than the clock's."""
        started = time.process_time()
        return self.fit(observations, method, **spec), time.process_time() - started

    def caps(self):
        """Every cap in force and how the runs under it ended, so that no figure rests on a cap unseen."""
        lines = {}
        for (method, cap, reason), count in sorted(self.endings.items()):
            lines.setdefault(f"`{method}`, at most {cap} iterations", []).append(f"{count} by {reason}")
        return "".join(f"- {name}: {', '.join(counts)}\n" for name, counts in lines.items())

    def repeat(self, cases, measure):
        """measure(case, generator) for every case and repetition: shape (cases, repetitions, ...)."""
        runs = [(case, seed) for case in cases for seed in range(self.repetitions)]
        measured = [
            measure(case, np.random.default_rng(seed))
            for case, seed in self.progress.track(runs, description=self.name)
        ]
        return np.reshape(measured, (len(cases), self.repetitions, *np.shape(measured[0])))

    def figure(self, rows, columns, size=(3.4, 2.8)):
        figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout=self.size("constrained", None))
        return figure, figure.subplots(rows, columns)

    def save(self, figure):
        path = self.output / f"{self.name}.png"
        figure.savefig(path, dpi=self.size(90, 30))
        # A palette takes a third of the bytes.
        with Image.open(path) as image:
            image.convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
        return f"![{self.name}]({self.name}.png)\n"


def load_kernels():
    """So that the first timed fit does not pay for loading compiled code."""
    observed = planted((30, 30), 2, np.random.default_rng(0))
    observed[::2, ::3] = np.nan
    for method in ("auto", "hq-pf", "hq-asd"):
        rankmend.recover(observed, method=method, rank=2, max_iterations=_TINY_ITERATIONS)


def sense(truth, count, generator):
    sensing = generator.standard_normal((count, *truth.shape), dtype=np.float32)
    return sensing, np.einsum("kij,ij->k", sensing, truth)


def truncate(matrix, rank):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return (left[:, :rank] * values[:rank]) @ right[:rank]


def planted(shape, rank, generator):
    return generator.standard_normal((shape[0], rank)) @ generator.standard_normal((rank, shape[1]))
