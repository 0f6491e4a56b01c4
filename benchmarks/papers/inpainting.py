"""The correntropy paper's Table I: a rank-50 photograph under a mask, as it is and with noise."""

import numpy as np

from benchmarks.common import photograph, table
from benchmarks.papers.bench import truncate
from benchmarks.papers.correntropy import METHODS, complete
from benchmarks.papers.drawings import draw_cross, draw_stamp


def _inpaint(bench, draw_mask):
    picture = photograph(bench.data)
    rank = min(bench.size(50, 3), min(picture.shape) // 4)
    stride = bench.size(1, max(min(picture.shape) // 32, 1))
    truth = truncate(picture[::stride, ::stride], rank)
    hidden, shown = draw_mask(truth.shape), {}

    def measure(case, generator):
        (noisy, name), observed = case, truth
        if noisy:
            observed = truth + 0.01 * generator.standard_normal(truth.shape)
            observed = np.where(generator.random(truth.shape) < 0.1, generator.integers(2, size=truth.shape), observed)
        shown["observed"] = np.where(hidden, np.nan, observed)
        result, seconds = complete(bench, name, shown["observed"], rank)
        shown[name] = result.matrix()
        return -10 * np.log10(np.mean((shown[name] - truth) ** 2)), seconds, result.iterations

    rows = []
    for noisy, names in ((False, ["hq-pf", "hq-asd"]), (True, list(METHODS))):
        means = bench.repeat([(noisy, name) for name in names], measure).mean(axis=1)
        for label, values in zip(("PSNR, dB", "seconds", "iterations"), means.T, strict=True):
            cells = [round(value) if label == "iterations" else value for value in values]
            rows.append([f"{'Noisy' if noisy else 'Exact'}: {label}", *cells, *[""] * (len(METHODS) - len(names))])
    figure, axes = bench.figure(2, 4, (1.7, 1.9))
    for axis, (name, image) in zip(axes.flat, shown.items(), strict=True):
        axis.imshow(image, cmap="gray", vmin=0, vmax=1)
        axis.set(title=name, xticks=[], yticks=[])
    return table([f"{hidden.mean():.0%} hidden", *METHODS], rows) + "\n" + bench.save(figure)


def cross(bench):
    return _inpaint(bench, draw_cross)


def stamp(bench):
    return _inpaint(bench, draw_stamp)
