"""Print pip constraints that pin every declared lower bound: python -m tests.lowest."""

import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
# What the product itself can be installed with. The other extras hold tools for working on it.
EXTRAS = "dask", "postgres", "s3", "sklearn", "stats"


def pins():
    extras = (requirement for extra in EXTRAS for requirement in PROJECT["optional-dependencies"][extra])
    for requirement in (*PROJECT["dependencies"], *extras):
        name, _, bound = requirement.partition(">=")
        if not bound:
            raise SystemExit(f"{requirement} has no lower bound")
        yield f"{name.partition('[')[0]}=={bound}"


if __name__ == "__main__":
    print(*pins(), sep="\n")
