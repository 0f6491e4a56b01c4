"""Rerun the papers' experiments: python -m benchmarks.papers --repetitions 5 --data FOLDER --output FOLDER"""

import argparse
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from benchmarks.common import NoData
from benchmarks.papers import correntropy, inpainting, m_estimation, nsqmf, nsqmf_logo, ratings
from benchmarks.papers.bench import Bench, load_kernels

EXPERIMENTS = {
    "table-1": m_estimation.synthetic,
    "table-3": m_estimation.chlorine_block,
    "chlorine-row": m_estimation.chlorine_row,
    "table-4": m_estimation.logo,
    "table-7.1": nsqmf.heavy_tails,
    "table-7.2": nsqmf.step_sizes,
    "convergence": nsqmf.convergence,
    "tau-sweep": nsqmf.quantile_sweep,
    "skewed-logo": nsqmf_logo.skewed_logo,
    "subgradient-timing": nsqmf_logo.against_subgradient,
    "noise-sweeps": correntropy.noise_sweeps,
    "size-sweep": correntropy.size_sweep,
    "kernel-sweep": correntropy.kernel_sweep,
    "phase-transition": correntropy.phase_transition,
    "inpainting": inpainting.cross,
    "stamp": inpainting.stamp,
    "movielens": ratings.at_rank_two,
    "movielens-ranks": ratings.rank_sweep,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; by default all")
    parser.add_argument("--repetitions", type=int, help="by default 3, or 1 with --tiny")
    parser.add_argument("--tiny", action="store_true", help="toy sizes, which only show that the code runs")
    parser.add_argument("--data", type=Path, help="a folder with chlorine.txt, camera.npy and u.data")
    parser.add_argument("--output", type=Path, default=Path("benchmark-results"))
    arguments = parser.parse_args()
    if unknown := set(arguments.experiments) - set(EXPERIMENTS):
        parser.error(f"no such experiment: {', '.join(unknown)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    repetitions = arguments.repetitions or (1 if arguments.tiny else 3)
    load_kernels()
    with Progress(console=Console(stderr=True), transient=True) as progress:
        for name in arguments.experiments or EXPERIMENTS:
            bench = Bench(name, repetitions, arguments.data, arguments.output, progress, arguments.tiny)
            try:
                text = f"{EXPERIMENTS[name](bench)}\nHow the runs ended:\n\n{bench.caps()}"
            except NoData as lack:
                text = f"Skipped: it {lack}.\n"
            (arguments.output / f"{name}.md").write_text(text)
            print(f"## {name}\n\n{text}", flush=True)


if __name__ == "__main__":
    main()
