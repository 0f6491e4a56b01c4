"""Progress bars and reports on a terminal."""

import json
import math
import sys
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn


def printable(text: str) -> str:
    """One line, with no control characters for a label to smuggle to the terminal."""
    return "".join(each if each.isprintable() else " " if each.isspace() else ascii(each)[1:-1] for each in text)


class Bar:
    """Shown only when standard error is a terminal."""

    def __init__(self) -> None:
        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        self._progress = Progress(
            *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
        )
        self._task = self._progress.add_task("Starting", total=None)

    def __enter__(self) -> "Bar":
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.stop()

    def show(self, text: str, share: float | None = None) -> None:
        self._progress.tasks[0].total = None if share is None else 1
        self._progress.update(self._task, description=printable(text), completed=share or 0)

    def uploading(self, sent: int, total: int) -> None:
        self.show("Uploading", sent / total)

    def solving(self, progress: dict[str, Any]) -> None:
        """No one knows how many iterations are left, so the bar follows the change down to a usual tolerance."""
        share = min(-math.log10(min(max(progress["change"], 1e-9), 1)) / 4, 0.95)
        text = "Iteration {iteration} ({phase}), change {change:.1e}, {seconds:.0f} s".format(**progress)
        self.show(text, share)

    def job(self, job: dict[str, Any]) -> None:
        if job["progress"]:
            self.solving(job["progress"])
        else:
            self.show(job["waiting_for"] or job["status"].capitalize())


def report(outcome: dict[str, Any], as_json: bool) -> None:
    """`outcome` has the `input` and `result` of a job, and perhaps an `output`."""
    if as_json:
        print(json.dumps(outcome))
        return
    read, result = outcome["input"], outcome["result"]
    print(f"Read {read['observed']:,} values of a {read['shape'][0]:,} × {read['shape'][1]:,} matrix.")
    print("Rank {rank}, noise {noise_scale:.3g}, {outliers:,} outliers, in {solve_seconds:.2f} s.".format_map(result))
    if holdout := result["holdout"]:
        print(
            "On held-out values: median error {median_error:.3g}, MAE {mae:.3g}, RMSE {rmse:.3g}.".format_map(holdout)
        )
        if holdout.get("simple_mae") is not None:
            print("Linear interpolation's MAE there is {simple_mae:.3g}.".format_map(holdout))
    for warning in result["warnings"]:
        print(f"Warning: {printable(warning['message'])}", file=sys.stderr)
    if outcome.get("output"):
        print(f"Wrote {printable(outcome['output'])}.")
