"""Run every benchmark at a toy size, to show that it still runs: python -m benchmarks.tiny [NAME ...]

The data files are made up, in the formats of the real ones. No figure that this prints means anything.
"""

import pkgutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

import benchmarks
from benchmarks.log_problems import SLOTS
from rankmend.warmup import warm_up

RUNS = {
    "papers": ["--tiny --data {data} --output {data}/papers"],
    "cluster": ["--values 200000 --workers 2 --repeats 1"],
    "peers": ["--data {data} --one-process"],
    "logs": ["--data {data} --copies 2"],
    "targets": ["--scale 0.02"],
    "soak": ["--jobs 20"],
    "network": ["--data {data} --epochs 1"],
    "pictures": ["--data {data} --side 48"],
    "cubes": ["--data {data} --side 12"],
    "records": ["fills --data {data} --masks 1", "draws --repeats 2", "growth --rows 300"],
    "cliffs": ["--data {data} --scale 0.1"],
    "operators": ["--data {data}"],
    "ablation": ["--data {data}"],
    "published": ["--data {data}"],
    "analysis": ["--data {data} --studies 1 --years 1 --steps 400"],
    "faults": ["--data {data} --seeds 1"],
    "feeds": ["--data {data} --rows 30 --feeds 4"],
    "mending": ["1"],
    "safeguards": [""],
    "accuracy": ["Monthly Countries Camera Planted --data {data} --save {data}/figures.json"],
}
# The modules that are no benchmarks themselves.
SHARED = {"cases", "common", "log_problems", "planted_problems", "problems", "tiny", "tools"}


def make_up_data(folder):
    generator = np.random.default_rng(0)

    def waves(steps, series):
        curves = np.sin(np.arange(steps)[:, None] / [4, 9, 17])
        return 10 + curves @ generator.normal(size=(3, series)) + 0.05 * generator.normal(size=(steps, series))

    tables = {"chlorine": (200, 12), "electricity": (200, 4), "meteo": (200, 4), "planetlab": (60, 60)}
    for name, shape in (tables | {"abilene_flows": (80, 9)}).items():
        np.savetxt(folder / f"{name}.txt", waves(*shape))
    ring = [(here, (here + turn) % 3) for here in range(3) for turn in (1, 2)]
    np.savetxt(folder / "abilene_links.txt", [(0, *link, 1) for link in ring], "%d", header="A ring\nof routers")
    np.save(folder / "camera.npy", (12 * waves(40, 40)).astype(np.uint8))
    scipy.io.savemat(folder / "hangzhou.mat", {"tensor": waves(8 * SLOTS, 4).T.reshape(4, 8, SLOTS)})
    scipy.io.savemat(folder / "breathing.mat", {"Data_xy_t": waves(20, 256).T.reshape(16, 16, 20)})
    users, items = np.divmod(generator.permutation(40 * 30)[:900], 30)
    np.savetxt(folder / "u.data", np.c_[users + 1, items + 1, (waves(40, 30)[users, items] - 7).clip(1, 5)], "%d")
    air = pd.DataFrame(waves(200, 4), pd.date_range("2015-03-01", periods=200, freq="h"))
    air.to_csv(folder / "pm25_ground.csv")
    air.mask(generator.random(air.shape) < 0.1).to_csv(folder / "pm25_missing.csv")
    hours = pd.date_range("2017-08-20", periods=200, freq="21h")
    pd.DataFrame(waves(200, 7), hours).to_csv(folder / "ETTh1.csv")
    scipy.io.savemat(folder / "nyc_taxi.mat", {"tensor": waves(240, 4).T.reshape(2, 2, -1)})
    pd.DataFrame(waves(1500, 4), columns=["NEE", "Rg", "Tair", "VPD"]).to_csv(folder / "tharandt.txt", sep="\t")
    river = pd.DataFrame(waves(200, 2), air.index, ["turb", "cond"])
    river.iloc[100:103] += np.array([[300], [200], [100]])
    labels = {f"{name}_qual": np.where(np.arange(200) == 50, 2, np.nan) for name in river}
    river.join(river.add_suffix("_cor")).assign(**labels).to_csv(folder / "logan_main_street.csv")
    for name in "airfoil", "yacht", "concrete":
        pd.DataFrame(waves(40, 3)).to_csv(folder / f"{name}.csv")
    for name, separator in ("penguins", ","), ("winequality", ";"), ("survey", ","):
        pd.DataFrame(waves(60, 6)).to_csv(folder / f"{name}.csv", sep=separator, index=False)


def run(name, folder):
    """Whether it ran to the end and skipped nothing."""
    for arguments in RUNS[name]:
        command = [
            sys.executable,
            "-m",
            f"benchmarks.{name}",
            *(each.format(data=folder) for each in arguments.split()),
        ]
        done = subprocess.run(command, capture_output=True, text=True, timeout=900)
        if done.returncode or "skipped" in done.stdout.lower() or "| --- |" not in done.stdout:
            print(f"{name} FAILED:\n{done.stdout}{done.stderr}", flush=True)
            return False
    print(f"{name} ran", flush=True)
    return True


def main():
    if unlisted := {each.name for each in pkgutil.iter_modules(benchmarks.__path__)} - SHARED - RUNS.keys():
        sys.exit(f"Add {', '.join(sorted(unlisted))} to RUNS or SHARED.")
    warm_up()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        make_up_data(Path(folder))
        outcomes = list(pool.map(lambda name: run(name, folder), sys.argv[1:] or RUNS))
    sys.exit(not all(outcomes))


if __name__ == "__main__":
    main()
