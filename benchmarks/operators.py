"""Flows and films beside the simple tools: python -m benchmarks.operators --data FOLDER

Each fit has an empty spec but for its operator. Memory is the peak of what NumPy holds, over the observations and X.
"""

import argparse
import time
import tracemalloc

import numpy as np
import scipy.io
import scipy.sparse
from scipy.sparse.csgraph import shortest_path

import rankmend
from benchmarks import common
from rankmend.warmup import warm_up
from tests import operators


def abilene(folder):
    """The flows, and the routing: a row for each link, then for each router's traffic in and out."""
    flows = np.loadtxt(common.data_file(folder, "abilene_flows.txt"))
    links = np.loadtxt(common.data_file(folder, "abilene_links.txt"), int, skiprows=2)
    costs = scipy.sparse.csr_array((links[:, 3], (links[:, 1], links[:, 2])))
    previous, routers = shortest_path(costs, return_predecessors=True)[1], costs.shape[0]
    crossed = np.zeros((routers, routers, routers, routers))
    for source, target in np.ndindex(routers, routers):
        here = target
        while (there := previous[source, here]) >= 0:
            crossed[there, here, source, target], here = 1, there
    totals = np.kron(np.eye(routers), np.ones(routers)), np.kron(np.ones(routers), np.eye(routers))
    return flows, np.vstack([crossed[links[:, 1], links[:, 2]].reshape(len(links), -1), *totals])


def network(folder, spikes=0.0, noise=0.0):
    (flows, routing), generator = abilene(folder), np.random.default_rng(1)
    unseen, operator = generator.random(flows.shape) >= 0.05, np.vstack([routing, np.eye(flows.shape[1])])
    observed = np.hstack([flows @ routing.T, np.where(unseen, np.nan, flows)])
    observed *= 1 + noise * generator.standard_normal(observed.shape)
    observed *= np.where(generator.random(observed.shape) < spikes, generator.choice([0, 5, 20], observed.shape), 1)

    def score(matrix):
        return float(np.abs(matrix - flows)[unseen].sum() / flows[unseen].sum())

    return flows, observed, operator, score, operators.interpolate_and_project(observed, operator)


def film(folder):
    frames = np.moveaxis(scipy.io.loadmat(common.data_file(folder, "breathing.mat"))["Data_xy_t"], 2, 0)
    frames, generator = frames / frames.max(), np.random.default_rng(1)
    lines = np.fft.fftfreq(frames.shape[1]) * frames.shape[1]
    kept = generator.random(frames.shape[:2]) < np.maximum(25 / (25 + lines**2), 0.1)
    spectra = np.fft.fft2(frames, norm="ortho") + 0.002 * operators.complex_normal(generator, *frames.shape)
    spectra, truth = np.where(kept[..., None], spectra, np.nan).astype(np.complex64), frames.reshape(len(frames), -1)

    def score(matrix):
        return common.relative_error(np.abs(matrix), truth)

    return truth, spectra, {"fourier": frames.shape[1:]}, score, operators.share_views(spectra)


CASES = {
    "Abilene, NMAE": network,
    "The same with 2% spikes": lambda folder: network(folder, spikes=0.02),
    "The same with 3% noise": lambda folder: network(folder, noise=0.03),
    "Cardiac MRI, relative error": film,
}


def measure(truth, observed, operator, score, simple):
    started = time.perf_counter()
    result = rankmend.recover(observed, col_operator=operator)
    seconds = time.perf_counter() - started
    tracemalloc.start()
    rankmend.recover(observed, col_operator=operator)
    memory = tracemalloc.get_traced_memory()[1] / (observed.nbytes + result.matrix().nbytes)
    tracemalloc.stop()
    plain = rankmend.recover(observed, col_operator=operator, options={"local": False})
    covered = float(operators.coverage(result.as_real(), truth))
    return score(result.matrix()), score(plain.matrix()), score(simple), covered, seconds, memory


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data")
    folder, rows = parser.parse_args().data, []
    warm_up()
    for name, case in CASES.items():
        with common.skipping(name):
            rows.append([name, *measure(*case(folder))])
    header = ["Data", "Rankmend", "Low rank alone", "Simple tool", "Covered", "Seconds", "Memory"]
    print(common.machine(), common.table(header, rows), sep="\n\n")
