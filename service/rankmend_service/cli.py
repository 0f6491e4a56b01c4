"""The command line. Heavy imports happen inside the commands, so that --help is quick."""

import atexit
import gc
import itertools
import json
import os
import sys
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn

import typer
from typer import Argument, Option

from rankmend_service.commands.exit_codes import BAD_INPUT, FAILED, describe_failure

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    epilog="Exit codes: 0 done, 1 the fit failed, 2 bad input or usage, 3 service away or refusing, 130 interrupted.",
)


def _file(help_: str) -> Any:
    return Option(help=help_, exists=True, dir_okay=False)


Observations = Annotated[Path, Argument(metavar="FILE", exists=True, dir_okay=False, help="The observations.")]
Output = Annotated[
    Path | None,
    Option(
        "--output", "-o", help="The matrix as .csv, .xlsx, .json, .npy or .png; the factors as .npz; all as .rankmend."
    ),
]
Mask = Annotated[Path | None, _file("1 where a value is observed.")]
Weights = Annotated[Path | None, _file("Each value's inverse noise variance.")]
Sensing = Annotated[Path | None, _file("Sensing matrices; FILE then holds the measurements.")]
RowOperator = Annotated[Path | None, _file("R, where FILE holds R X Cᵀ.")]
ColOperator = Annotated[Path | None, _file("C, where FILE holds R X Cᵀ, such as a routing matrix.")]
Fourier = Annotated[str | None, Option(metavar="HxW", help="FILE holds the k-space of frames of this size.")]
Part = Annotated[
    Literal["abs", "real", "imag"] | None, Option(help="Of a complex matrix. By default abs, or in .npy the whole.")
]
Rank = Annotated[str | None, Option(help="A number, or auto.")]
Loss = Annotated[
    str | None, Option(help="auto, l2, l1, huber, quantile, expectile, correntropy, student-t or logcosh.")
]
Tau = Annotated[float | None, Option(help="The level of a quantile or expectile fit.")]
Method = Annotated[str | None, Option(help="auto, or a named algorithm.")]
Missing = Annotated[list[str] | None, Option(help="A value that marks a gap. May be repeated.")]
SpecText = Annotated[str | None, Option("--spec", help="Any other fields of the spec, as JSON or @FILE.")]
Observed = Annotated[
    Literal["fitted", "kept", "cleaned"],
    Option(help="What observed cells hold: the fit; themselves; or themselves unless they are outliers."),
]
Json = Annotated[bool, Option("--json", help="Print JSON, for scripts.")]
Url = Annotated[str, Option(envvar="RANKMEND_URL", help="The service. Its key is read from RANKMEND_API_KEY.")]
LOCAL = "http://127.0.0.1:8000"


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rankmend {version('rankmend')}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Recover a low-rank matrix from incomplete and corrupted data."""


def _request(given: dict[str, Any]) -> Any:
    """From the parameters that `solve` and `submit` share."""
    from rankmend_service.commands import fitting

    fields = "observations", "mask", "weights", "sensing", "row_operator", "col_operator"
    files = {name: given[name] for name in fields if given[name]}
    options = {name: given[name] for name in ("rank", "loss", "tau", "method")}
    spec = fitting.build_spec(
        given["spec"], given["missing"], col_operator=fitting.fourier_operator(given["fourier"]), **options
    )
    return fitting.Request(files, spec, given["output"], given["observed"], given["part"])


@app.command()
def mend(
    file: Annotated[
        list[Path],
        Argument(metavar="FILE...", exists=True, allow_dash=True, help="The table; - reads a pipe."),
    ],
    output: Annotated[Path | None, Option("--output", "-o", help="By default, standard output.")] = None,
    url: Annotated[str | None, Option(help="A service to use. Its key is read from RANKMEND_API_KEY.")] = None,
    observed: Annotated[Literal["kept", "cleaned"], Option(help="cleaned replaces the outliers too.")] = "kept",
    absent: Annotated[Literal["add"] | None, Option(help="Add rows for the times that the file skips.")] = None,
    max_gap: Annotated[int | None, Option(min=0, help="Leave runs of more steps than this unfilled.")] = None,
    draw: Annotated[int | None, Option(min=0, help="The number of a random draw, in place of the best guess.")] = None,
    format: Annotated[
        Literal["csv", "tsv", "xlsx", "parquet", "json"] | None,
        Option(help="By default the file's own, unless the output's name ends otherwise."),
    ] = None,
    mask: Mask = None, weights: Weights = None, missing: Missing = None, spec: SpecText = None,
    draws: Annotated[int | None, Option(min=1, help="So many draws in one table, as R's mice reads them.")] = None,
    censored: Annotated[Literal["fill"] | None, Option(help="Replace limits such as <0.5 by values.")] = None,
    report: Annotated[Path | None, Option(help="Also write a report for a methods section to this file.")] = None,
    flags: Annotated[Literal["qartod", "words"] | None, Option(help="Add a flag column after each column.")] = None,
    faults: Annotated[Path | None, Option(help="Also list the faults and suspects in this CSV file.")] = None,
    accept: Annotated[str | None, Option(help="The ids of suspects to repair too, such as 3,7.")] = None,
    reject: Annotated[str | None, Option(help="The ids of faults whose values are to stay.")] = None,
    output_dir: Annotated[Path | None, Option(file_okay=False, help="Mend each file into this folder.")] = None,
    again: Annotated[bool, Option("--again", help="With --output-dir: also mend the files that are done.")] = False,
    as_json: Annotated[bool, Option("--json", help="With --output-dir: print the summary as JSON.")] = False,
) -> None:  # fmt: skip
    """Fill a file's gaps, and leave everything else in it as it is."""
    if not output_dir and (len(file) > 1 or file[0].is_dir() or again or as_json):
        _quit(BAD_INPUT, "several files, a folder, --again and --json need --output-dir")
    if output_dir and (output or report or faults or accept or reject or Path("-") in file):
        _quit(
            BAD_INPUT,
            "a pipe, --output, --report, --faults, --accept and --reject are for one file, without --output-dir",
        )
    from rankmend.io.mending.choices import parse_choices
    from rankmend_service.commands import batches, fitting, mending

    choices = parse_choices(
        format=format or mending.format_for(file[0], output), observed=observed, absent=absent, max_gap=max_gap,
        draw=draw, draws=draws, censored=censored, flags=flags, accept=accept, reject=reject,
    )  # fmt: skip
    others = {name: path for name, path in (("mask", mask), ("weights", weights)) if path}
    fields, client = fitting.build_spec(spec, missing, tau=None), _client(url) if url else None
    if output_dir:
        raise typer.Exit(
            batches.report(batches.mend_all(file, output_dir, others, fields, choices, client, again), as_json)
        )
    outcome = mending.mend({"observations": file[0]} | others, fields, choices, output, client, report, faults)
    mending.tell_outcome(outcome, choices, bool(faults))


@app.command()
def totals(
    file: Annotated[
        Path, Argument(metavar="FILE", exists=True, dir_okay=False, allow_dash=True, help="The table; - reads a pipe.")
    ],
    every: Annotated[Literal["hour", "day", "week", "month", "year", "all"], Option(help="The period.")] = "all",
    of: Annotated[Literal["sum", "mean"], Option(help="What to compute.")] = "sum",
    output: Annotated[Path | None, Option("--output", "-o", help="A CSV file. By default, standard output.")] = None,
    url: Annotated[str | None, Option(help="A service to use. Its key is read from RANKMEND_API_KEY.")] = None,
    observed: Annotated[Literal["kept", "cleaned"], Option(help="cleaned counts the outliers as gaps.")] = "kept",
    coverage: Annotated[float, Option(min=0.01, max=0.99, help="The share that the intervals should hold.")] = 0.9,
    mask: Mask = None, weights: Weights = None, missing: Missing = None, spec: SpecText = None,
) -> None:  # fmt: skip
    """Sum or average each series by period, with intervals that allow for its gaps."""
    from rankmend.io.mending.totals import TotalChoices
    from rankmend_service.commands import fitting, mending

    choices = TotalChoices(every=every, of=of, observed=observed, coverage=coverage)
    files = {name: path for name, path in (("observations", file), ("mask", mask), ("weights", weights)) if path}
    mending.totals(files, fitting.build_spec(spec, missing, tau=None), choices, output, _client(url) if url else None)


@app.command()
def follow(
    history: Annotated[
        Path | None, Argument(metavar="[FILE]", exists=True, dir_okay=False, help="The time series so far.")
    ] = None,
    url: Annotated[str | None, Option(help="A service to use. Its key is read from RANKMEND_API_KEY.")] = None,
    feed: Annotated[str | None, Option(metavar="ID", help="In place of FILE, a feed on the service.")] = None,
    observed: Annotated[Literal["kept", "cleaned"], Option(help="cleaned repairs the values that fail too.")] = "kept",
    flags: Annotated[Literal["qartod", "words"] | None, Option(help="Add a flag column after each series.")] = None,
    missing: Missing = None, spec: SpecText = None,
) -> None:  # fmt: skip
    """Mend standard input line by line, as the rows that follow those of FILE."""
    if not (source := history or feed) or (history and feed):
        _quit(BAD_INPUT, "give either FILE, the rows so far, or --feed")
    if feed and (missing or spec):
        _quit(BAD_INPUT, "a feed that is open keeps the spec of its job, so --spec and --missing need FILE")
    from rankmend.feeds.answers import FeedChoices
    from rankmend_service.commands import fitting, following

    choices, fields = FeedChoices(observed=observed, flags=flags), fitting.build_spec(spec, missing, tau=None)
    if history and not url:
        send = following.local_feed(history, fields, choices)
    else:
        send = following.remote_feed(_client(url or os.environ.get("RANKMEND_URL") or LOCAL), source, fields, choices)
    if refused := following.follow(send):
        _quit(BAD_INPUT, f"{refused:,} of the lines could not be mended")


@app.command()
def solve(
    observations: Observations, output: Output = None, mask: Mask = None, weights: Weights = None,
    sensing: Sensing = None, rank: Rank = None, loss: Loss = None, tau: Tau = None, method: Method = None,
    missing: Missing = None, spec: SpecText = None, observed: Observed = "fitted", as_json: Json = False,
    row_operator: RowOperator = None, col_operator: ColOperator = None, fourier: Fourier = None, part: Part = None,
) -> None:  # fmt: skip
    """Recover a matrix on this machine, with no server."""
    request = _request(locals())
    from rankmend_service.commands import fitting, terminal

    terminal.report(fitting.solve(request), as_json)


@app.command()
def submit(
    observations: Observations, output: Output = None, url: Url = LOCAL, mask: Mask = None, weights: Weights = None,
    sensing: Sensing = None, rank: Rank = None, loss: Loss = None, tau: Tau = None, method: Method = None,
    missing: Missing = None, spec: SpecText = None, observed: Observed = "fitted", as_json: Json = False,
    wait: Annotated[bool, Option(help="Without waiting, only the job's id is printed.")] = True,
    row_operator: RowOperator = None, col_operator: ColOperator = None, fourier: Fourier = None, part: Part = None,
    webhook: Annotated[str | None, Option(metavar="URL", help="Where the service is to report the job's end.")] = None,
) -> None:  # fmt: skip
    """Recover a matrix through a service. Ctrl-C cancels the job."""
    if output and not wait:
        _quit(BAD_INPUT, "--no-wait cannot write an output")
    request = _request(locals())
    from rankmend_service.commands import fitting, terminal

    job = fitting.submit(request, _client(url), wait, webhook)
    if wait or as_json:
        terminal.report(job, as_json)
    else:
        print(job["id"])


def _client(url: str) -> Any:
    from rankmend_service.client import Client

    return Client(url if "://" in url else f"http://{url}")


@app.command()
def jobs(
    url: Url = LOCAL,
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"] | None = None,
    limit: Annotated[int, Option(min=1)] = 20,
    as_json: Json = False,
    search: Annotated[str | None, Option(help="Words that the name must hold.")] = None,
) -> None:
    """List a service's jobs, newest first."""
    listed = list(itertools.islice(_client(url).jobs(status, search), limit))
    if as_json:
        print(json.dumps(listed))
        return
    for job in listed:
        shape, rank = "{} × {}".format(*job["input"]["shape"]), f"rank {job['result']['rank']}" if job["result"] else ""
        name = job.get("name") or ""
        print(f"{job['id']}  {job['status']:9}  {job['created_at'][:19]}Z  {shape}  {rank}  {name}".rstrip())


@app.command()
def cancel(job_id: Annotated[str, Argument(metavar="ID")], url: Url = LOCAL, as_json: Json = False) -> None:
    """Stop a job."""
    job = _client(url).cancel(job_id)
    print(json.dumps(job) if as_json else f"{job['id']}  {job['status']}")


@app.command()
def demo(
    example: Annotated[
        Literal["sensor-log", "ratings", "inpainting", "sensing", "network", "scan", "sea"], Argument()
    ] = "sensor-log",
    as_json: Json = False,
) -> None:
    """Run an example through a temporary service, and print the error against the truth."""
    from rankmend_service.commands import demo, terminal

    outcome = demo.demo(example)
    if not as_json:
        print(outcome["example"])
    terminal.report(outcome, as_json)
    if not as_json:
        print(f"Against the truth: RMSE {outcome['rmse']:.3g}, a relative error of {outcome['relative_error']:.2%}.")


@app.command()
def serve(
    host: Annotated[str | None, Option(help="Address to listen on.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, Option(help="Port to listen on.", show_default="8000")] = None,
    data_dir: Annotated[Path | None, Option(help="Where jobs are kept.", show_default="rankmend-data")] = None,
    allow_anonymous: Annotated[bool, Option("--allow-anonymous", help="Serve a network with no keys.")] = False,
) -> None:
    """Migrate the database, then run the API and its workers."""
    from pydantic import ValidationError

    from rankmend_service.execution.launcher import start_fork_server
    from rankmend_service.settings import Settings

    given: dict[str, Any] = {
        "host": host,
        "port": port,
        "data_dir": data_dir,
        "allow_anonymous": allow_anonymous or None,
    }
    try:
        settings = Settings(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        from rankmend.spec import describe

        _quit(BAD_INPUT, describe(error))
    start_fork_server(settings.start_method)
    from rankmend_service.commands import serving

    gc.freeze()
    try:
        serving.serve(settings)
    except serving.StartError as error:
        _quit(FAILED, str(error))


def _quit(code: int, message: str) -> NoReturn:
    from rankmend_service.commands.terminal import printable

    print(f"rankmend: {printable(message)}", file=sys.stderr)
    sys.exit(code)


def main() -> None:
    # Loading makes many objects and next to no garbage, so the collector only slows it, and the exit after it.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        sys.exit(app(standalone_mode=False))
    except Exception as error:
        if hasattr(error, "format_message"):
            if len(sys.argv) == 1:
                print(error.format_message())
                sys.exit(BAD_INPUT)
            _quit(BAD_INPUT, f"{error.format_message()} See --help.")
        if not (failure := describe_failure(error)):
            raise
        _quit(*failure)
