"""Photographs beside biharmonic inpainting, and ratings: python -m benchmarks.pictures [--data FOLDER] [--side N]

Needs the extra `peers`, and uses scikit-image's sample photographs. Each fit has an empty spec.
"""

import argparse
import time

import numpy as np
import skimage.data
from PIL import Image, ImageDraw, ImageFont
from skimage.restoration import inpaint_biharmonic

import rankmend
from benchmarks import common
from benchmarks.tools import median_filtered
from rankmend.warmup import warm_up

PHOTOGRAPHS = ("camera", "moon", "grass", "brick", "rocket", "chelsea")


def drawn(shape, paint):
    """What `paint` covers in as many calls as it takes to cover a tenth of the picture."""
    canvas, generator = Image.new("L", shape[::-1]), np.random.default_rng(1)
    while np.mean(np.array(canvas) > 0) < 0.1:
        paint(ImageDraw.Draw(canvas), *(generator.random((2, 2)) * shape[::-1]).astype(int))
    return np.array(canvas) > 0


def scattered(share):
    return lambda shape: np.random.default_rng(1).random(shape) < share


def lines(shape):
    generator = np.random.default_rng(1)
    return (generator.random((shape[0], 1)) < 0.08) | (generator.random(shape[1]) < 0.05)


FONT = ImageFont.load_default(28)
# The gaps, and the share of the other values that become black or white specks.
DAMAGE = {
    "5% scattered": (scattered(0.05), 0),
    "80% scattered": (scattered(0.8), 0),
    "40% scattered, 10% specks": (scattered(0.4), 0.1),
    "Scratches": (lambda shape: drawn(shape, lambda pen, start, end: pen.line([*start, *end], 1, 3)), 0),
    "Text": (lambda shape: drawn(shape, lambda pen, at, _: pen.text(at, "Sample copy", 1, FONT, "mm")), 0),
    "Blocks of 16 × 16": (lambda shape: drawn(shape, lambda pen, at, _: pen.rectangle([*at, *(at + 15)], 1)), 0),
    "Whole lines": (lines, 0),
}


def peer(seen, hidden, speckled):
    """With specks, each value is first replaced by the median of the values in its 3 × 3 square."""
    return inpaint_biharmonic(np.nan_to_num(median_filtered(seen) if speckled else seen), hidden, channel_axis=0)


def measure(name, pattern, specks, side):
    truth = np.atleast_3d(getattr(skimage.data, name)()).transpose(2, 0, 1) / 255
    top, left = (max(length - side, 0) // 2 for length in truth.shape[1:])
    truth, generator = truth[:, top : top + side, left : left + side], np.random.default_rng(2)
    hidden, struck = pattern(truth.shape[1:]), generator.random(truth.shape) < specks
    seen = np.where(hidden, np.nan, np.where(struck, generator.integers(2, size=truth.shape), truth))
    matrix, started = np.hstack(seen), time.process_time()
    result, cells = rankmend.recover(matrix), np.nonzero(np.isnan(matrix))
    seconds, answer, wanted = time.process_time() - started, result.predict(*cells, 0.9), np.hstack(truth)[cells]
    ours, theirs = (
        np.sqrt(np.mean((each - wanted) ** 2))
        for each in (answer.values, np.hstack(peer(seen, hidden, specks > 0))[cells])
    )
    covered = np.mean((answer.lower <= wanted) & (wanted <= answer.upper))
    false = np.count_nonzero(~np.hstack(struck)[result.outliers.rows, result.outliers.cols])
    return ours / theirs, result.holdout.rmse / ours, covered, false, seconds


def pictures(side):
    rows = []
    for damage, (pattern, specks) in DAMAGE.items():
        *shares, false, seconds = np.array([measure(name, pattern, specks, side) for name in PHOTOGRAPHS]).T
        spans = [f"{each.mean():.2f} ({each.min():.2f} to {each.max():.2f})" for each in shares]
        rows.append([damage, *spans, int(false.max()), f"{seconds.mean():.1f}"])
    header = ["RMSE over the peer's", "Claimed over true RMSE", "90% intervals hold", "Most false outliers", "CPU s"]
    return common.table(["Damage", *header], rows)


def ratings(folder):
    def error(split, local):
        seen, tested = common.movielens(folder, split)
        cells = np.nonzero(~np.isnan(tested))
        values = rankmend.recover(seen, bounds=[1, 5], options={"local": local}).predict(*cells).values
        return f"{np.sqrt(np.mean((values - tested[cells]) ** 2)):.4f}"

    cases = {"With who rated what": True, "Without": False}
    rows = [[name, *(error(split, local) for split in range(5))] for name, local in cases.items()]
    return common.table(["MovieLens-100K, RMSE", *(f"u{split}" for split in range(1, 6))], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="a folder with MovieLens-100K's u.data")
    parser.add_argument("--side", type=int, default=256, help="the side of the central square of each photograph")
    arguments = parser.parse_args()
    warm_up()
    print(common.machine(), pictures(arguments.side), sep="\n\n", flush=True)
    with common.skipping("MovieLens-100K"):
        print(ratings(arguments.data))


if __name__ == "__main__":
    main()
