"""Feeds, beside the last value and cafe-impute: python -m benchmarks.feeds [accuracy] [faults] [service] --data FOLDER

accuracy: the last rows of four real time series, with 10% of their cells hidden at random and 15% in outages.
faults: the planted faults and the river of `benchmarks.faults`, met row by row.
service: rows a second through a real service, to one feed and to many. Needs Linux and the extras `dev` and `peers`.
"""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import cafe
import numpy as np
import psutil

import rankmend
from benchmarks import common
from benchmarks.faults import KINDS, LOGS, peaks_lost, plant, read_river
from rankmend.warmup import warm_up
from rankmend_service import Client
from tests.serving import Server

CLIENTS = 16


def with_gaps(truth, seed=0):
    generator = np.random.default_rng(seed)
    hidden = generator.random(truth.shape) < 0.1
    for _ in range(round(0.15 * truth.size / 42)):
        start, series = generator.integers(truth.shape)
        hidden[start : start + generator.integers(12, 72), series] = True
    return truth.mask(hidden)


def timed(work, *arguments):
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def accuracy(arguments):
    rows, count = [], arguments.rows
    for name, read in LOGS.items():
        table = with_gaps(truth := read(arguments.data))
        feed = rankmend.recover(table[:-count]).feed()
        mended, seconds = timed(feed.append, table[-count:])
        peer, peer_seconds = timed(cafe.impute, table)
        errors = [
            float(np.nanmean(((each - truth).abs() / truth.std()).where(table.isna())[-count:]))
            for each in (mended, table.ffill(), peer, rankmend.recover(table).to_frame("kept"))
        ]
        values = np.array([(each["lower"], truth.at[each["row"], each["col"]], each["upper"]) for each in feed.changes])
        covered = float((np.diff(values[~np.isnan(values[:, 1])]) >= 0).all(axis=1).mean())
        rows.append((name, *errors, covered, round(count / seconds), round(len(table) / peer_seconds)))
    header = ["Scaled MAE", "Feed", "Last value", "cafe-impute", "With hindsight", "Covered", "Rows a second"]
    return common.table([*header, "cafe-impute's"], rows)


def faults(arguments):
    outcomes, altered, good = {kind: [] for kind in KINDS}, 0, 0
    for read in LOGS.values():
        truth = read(arguments.data)
        feed, truth = rankmend.recover(truth[: len(truth) // 4]).feed(), truth[len(truth) // 4 :]
        table, planted = plant(truth, np.random.default_rng(0))
        parts, listed = [], {}
        for start in range(0, len(table), 50):
            parts.append(feed.append(table[start : start + 50], observed="cleaned"))
            listed |= {each["id"]: each for each in feed.faults}
        before, after = (np.abs(np.asarray(each) - truth.to_numpy()) for each in (table, np.vstack(parts)))
        for kind, series, steps in planted:
            first, last = map(str, truth.index[steps[[0, -1]]])
            own = [each for each in listed.values() if each["col"] == truth.columns[series]]
            kinds = {each["kind"] for each in own if each["first"] <= last and first <= each["last"]}
            left = np.nansum(after[steps, series][before[steps, series] > 0]) / (np.nansum(before[steps, series]) or 1)
            outcomes[kind].append((bool(kinds), kind in kinds, left))
        altered, good = altered + np.sum((before == 0) & (after > 0)), good + np.sum(before == 0)
    rows = [(kind, *np.mean(each, axis=0).round(2).tolist()) for kind, each in outcomes.items()]
    whole, raw, bad = read_river(arguments.data)
    start = len(raw) // 8
    cleaned = rankmend.recover(raw[:start]).feed().append(raw[start:], observed="cleaned")
    replaced = ((cleaned - raw[start:]).abs() > 0).to_numpy()
    return common.table(["Planted fault", "Reported", "By its name", "Error left"], rows) + (
        f"\nGood values altered: {altered / good:.2%}. In the river, {replaced.sum()} values were replaced, "
        f"{np.sum(replaced & bad[start:])} of them among the technicians' {bad[start:].sum()}. "
        f"Peaks lost: {peaks_lost(whole[start:], cleaned)}.\n"
    )


def service(arguments):
    table, count = with_gaps(LOGS["Weather"](arguments.data)), arguments.rows
    lines = table[-count:].to_csv(header=False).encode().splitlines(keepends=True)
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server, Client(server.url) as client:

        def measure(name, rows, work):
            common.reset_peak(server.process.pid)
            rate = rows / timed(work)[1]
            children = sum(each.memory_full_info().pss for each in psutil.Process(server.process.pid).children(True))
            return name, round(rate), common.memory("VmHWM", server.process.pid) >> 20, children >> 20

        def in_parallel(work, items):
            with ThreadPoolExecutor(CLIENTS) as pool:
                return list(pool.map(work, items))

        job = client.submit(table[:-count])["id"]
        single, batched, row = client.open_feed(job), client.open_feed(job), table[-1:].replace(np.nan, None)

        def fold_in(_):
            server.act({"id": job}, "fold-in", observations=row.to_numpy().tolist()).raise_for_status()

        rows = [
            measure("Empty requests", count, lambda: [server.http.get("/healthz") for _ in lines]),
            measure("One feed, a row in each request", count, lambda: list(map(single.append_text, lines))),
            measure("One feed, all rows in one request", count, lambda: batched.append_text(b"".join(lines))),
            measure(f"`fold-in`, {CLIENTS} clients", count, lambda: in_parallel(fold_in, lines)),
        ]
        feeds = in_parallel(client.open_feed, [job] * arguments.feeds)
        name = f"{len(feeds):,} feeds, {CLIENTS} clients, a row in each request"
        rows.append(
            measure(name, 3 * len(feeds), lambda: in_parallel(lambda f: list(map(f.append_text, lines[:3])), feeds))
        )
        stored = sum(each.stat().st_size for each in server.data.glob("rankmend.db*")) / (len(feeds) + 2)
    header = ["20 series, on SQLite", "Rows a second", "The API's peak MB", "Its children's MB"]
    return common.table(header, rows) + f"\nA feed takes {stored / 1e6:.1f} MB of the database.\n"


def main():
    parts = {"accuracy": accuracy, "faults": faults, "service": service}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--data", required=True, help="holds the files that docs/methods/benchmarks.md lists")
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--feeds", type=int, default=1000)
    arguments = parser.parse_args()
    warm_up()
    print(common.machine(), end="\n\n")
    for part in arguments.parts:
        with common.skipping(part):
            print(parts[part](arguments), flush=True)


if __name__ == "__main__":
    main()
