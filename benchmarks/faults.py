"""Finding sensor faults, beside the usual rules: python -m benchmarks.faults [planted] [river] --data FOLDER

planted: 24 faults of six kinds in each of four real time series. Their own faults count as false alarms.
river: a river's raw readings, judged by the values that the Logan River Observatory's technicians removed or replaced.
The rules get thresholds from each series' own statistics, at the best of several strictnesses for each table. Needs the
extra `peers`.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import scipy.signal
from ioos_qc import qartod

import rankmend
from benchmarks import common
from rankmend.faults.ranges import runs_of
from rankmend.warmup import warm_up

KINDS = "spike", "stuck", "offset", "drift", "noise", "scale"
STEPS, STRICTNESSES = 5000, (3, 4, 6, 10, 20, 40)
# The technicians' qualifiers for a value that they interpolated, and for one that they removed.
REMOVED = 1, 2
# A storm's least prominence.
STORMS = {"turb": 20, "cond": 100}


def timed(values):
    values = np.asarray(values, float)[:STEPS]
    return pd.DataFrame(values, pd.date_range("2025-01-01", periods=len(values), freq="h")).add_prefix("s")


LOGS = {
    "Electricity": lambda folder: timed(np.loadtxt(common.data_file(folder, "electricity.txt"))),
    "Weather": lambda folder: timed(np.loadtxt(common.data_file(folder, "meteo.txt"))),
    "Transformer": lambda folder: timed(pd.read_csv(common.data_file(folder, "ETTh1.csv"), index_col=0)),
    "Beijing": lambda folder: timed(pd.read_csv(common.data_file(folder, "pm25_ground.csv"), index_col=0)),
}


def plant(truth, generator):
    """Four faults of each kind, one after the other. Returns the table, and each fault's kind, series and steps."""
    table, faults = truth.to_numpy().copy(), []
    for kind, slot in zip(generator.permutation(KINDS * 4), np.array_split(np.arange(len(table)), 24), strict=True):
        length = 1 if kind == "spike" else generator.integers(len(slot) // 4, 3 * len(slot) // 4)
        steps = slot[generator.integers(len(slot) - length) :][:length]
        series = np.argmax(np.isfinite(table[steps]).mean(axis=0).round(1) + generator.random(table.shape[1]) / 100)
        own, size = table[steps, series], truth.iloc[:, series].std() * generator.choice([-1, 1])
        changes = {
            "spike": 6 * size,
            "stuck": own[np.argmax(np.isfinite(own))] - own,
            "offset": 2 * size,
            "drift": 3 * size * np.arange(1, length + 1) / length,
            "noise": 1.5 * size * generator.standard_normal(length),
            "scale": 9 * own,
        }
        table[steps, series] = own + changes[kind]
        faults.append((kind, series, steps))
    return pd.DataFrame(table, truth.index, truth.columns), faults


def deviation(values):
    """A robust standard deviation."""
    return (values.quantile(0.75) - values.quantile(0.25)) / 1.349


def range_rule(table, strictness):
    return (table - table.median()).abs() > strictness * deviation(table)


def rolling_median(table, strictness):
    residuals = table - table.rolling(25, center=True, min_periods=1).median()
    return residuals.abs() > strictness * deviation(residuals)


def qartod_tests(table, strictness):
    """Gross range, spike and flat line. A value is flat once it has lasted twelve steps."""

    def fails(series):
        values, reach = series.to_numpy(), strictness * deviation(series)
        flat = int(12 * (series.index[1] - series.index[0]).total_seconds())
        tests = (
            qartod.gross_range_test(values, (series.median() - reach, series.median() + reach)),
            qartod.spike_test(values, fail_threshold=strictness * deviation(series.diff())),
            qartod.flat_line_test(values, series.index.to_numpy(), flat, flat, 1e-9),
        )
        return np.any([np.asarray(flags) == qartod.QartodFlags.FAIL for flags in tests], axis=0)

    with warnings.catch_warnings(action="ignore"):
        return table.apply(fails)


RULES = {"Range": range_rule, "Rolling median": rolling_median, "ioos_qc": qartod_tests}


def share(part, whole):
    return float(np.sum(part) / max(np.sum(whole), 1))


def events(flagged, other):
    """The share of the runs of `flagged` cells of which at least half are among the `other` ones."""
    runs = [
        theirs[start:stop].mean() >= 0.5
        for own, theirs in zip(flagged.T, other.T, strict=True)
        for start, stop in zip(*runs_of(own), strict=True)
    ]
    return share(runs, len(runs))


def scores(flagged, bad):
    """Precision and recall, of cells and then of events."""
    return [share(flagged & bad, flagged), share(flagged & bad, bad), events(flagged, bad), events(bad, flagged)]


def answers(table, bad):
    """Each tool's flagged cells and cleaned table. A rule's are interpolated, at the strictness with the best F1."""
    result = rankmend.recover(table)
    flagged = np.zeros(table.shape, bool)
    flagged[result.outliers.rows, result.outliers.cols] = True
    yield "Rankmend", flagged, result.matrix(observed="cleaned")
    for name, rule in RULES.items():
        tries = (rule(table, strictness).to_numpy() & table.notna().to_numpy() for strictness in STRICTNESSES)
        flagged = max(tries, key=lambda each: share(each & bad, each.sum() + bad.sum()))
        yield name, flagged, table.mask(flagged).interpolate(limit_direction="both").to_numpy()


def planted(folder, seeds):
    rows = []
    for name, read in LOGS.items():
        truth, runs = read(folder), {}
        for seed in range(seeds):
            table, faults = plant(truth, np.random.default_rng(seed))
            bad = np.zeros(table.shape, bool)
            for _, series, steps in faults:
                bad[steps, series] = table.iloc[steps, series].notna()
            for tool, flagged, cleaned in answers(table, bad):
                before, after = (
                    ((each - truth).abs() / truth.std()).clip(upper=3).to_numpy() for each in (table, cleaned)
                )
                repaired = sum(share(flagged[steps, series], bad[steps, series]) >= 0.5 for _, series, steps in faults)
                figures = *scores(flagged, bad)[:3], repaired / len(faults), after[bad].sum() / before[bad].sum()
                runs.setdefault(tool, []).append(figures)
        rows += [(name, tool, *np.mean(each, axis=0).round(2).tolist()) for tool, each in runs.items()]
    header = ["Planted faults", "Tool", "Cells: precision", "Recall", "Events: precision", "Recall", "Error left"]
    return common.table(header, rows)


def read_river(folder):
    """All columns, the raw readings, and which of those the technicians removed."""
    path = common.data_file(folder, "logan_main_street.csv")
    whole = pd.read_csv(path, index_col=0, parse_dates=True, na_values=-9999, low_memory=False)
    raw = whole[[name for name in whole if "_" not in name]]
    return whole, raw, whole[raw.columns + "_qual"].isin(REMOVED).to_numpy() & raw.notna().to_numpy()


def peaks_lost(whole, cleaned):
    lost = []
    for name, least in STORMS.items():
        corrected, cuts = whole[f"{name}_cor"], (whole[name] - cleaned[name]).to_numpy()
        filled = corrected.interpolate(limit_direction="both")
        peaks, found = scipy.signal.find_peaks(filled, prominence=least, width=2, distance=24, wlen=400)
        lost += (cuts[peaks] > found["prominences"] / 4)[corrected.notna().to_numpy()[peaks]].tolist()
    return f"{sum(lost)} of {len(lost)}"


def river(folder, seeds):
    (whole, raw, bad), rows = read_river(folder), []
    for tool, flagged, cleaned in answers(raw, bad):
        lost = peaks_lost(whole, pd.DataFrame(cleaned, raw.index, raw.columns))
        rows.append((tool, *np.round(scores(flagged, bad), 2).tolist(), lost))
    return common.table(["The river", "Cells: precision", "Recall", "Events: precision", "Recall", "Peaks lost"], rows)


def main():
    parts = {"planted": planted, "river": river}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--data", required=True, help="holds the files that docs/methods/benchmarks.md lists")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warm_up()
    print(common.machine(), end="\n\n")
    for part in arguments.parts:
        with common.skipping(part):
            print(parts[part](arguments.data, arguments.seeds), flush=True)


if __name__ == "__main__":
    main()
