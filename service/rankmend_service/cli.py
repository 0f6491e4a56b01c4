"""The command line. Heavy imports happen inside the commands, so that --help is quick."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def root() -> None:
    """Recover a low-rank matrix from incomplete and corrupted data."""


@app.command()
def serve(
    host: Annotated[str | None, typer.Option(help="Address to listen on.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, typer.Option(help="Port to listen on.", show_default="8000")] = None,
    data_dir: Annotated[Path | None, typer.Option(help="Where jobs are kept.", show_default="rankmend-data")] = None,
    allow_anonymous: Annotated[bool, typer.Option("--allow-anonymous", help="Serve a network with no keys.")] = False,
) -> None:
    """Migrate the database, then run the API and its workers."""
    from pydantic import ValidationError

    from rankmend_service.execution.processes import start_fork_server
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

        sys.exit(f"rankmend: {describe(error)}")
    start_fork_server()
    from rankmend_service import server

    try:
        server.serve(settings)
    except server.StartError as error:
        sys.exit(f"rankmend: {error}")


def main() -> None:
    app()
