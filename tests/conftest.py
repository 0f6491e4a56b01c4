import contextlib
import gc
import os
import uuid

import hypothesis
import pytest
import sqlalchemy as sa

from rankmend.warmup import warm_up
from tests.postgres import running_postgres
from tests.s3 import S3
from tests.serving import Server

# For S3 clients in this process. `clean_environment` sets it for the others.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
hypothesis.settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart():
    """Before any worker or service starts, so that each finds the kernels on disk and no two write them at once."""
    warm_up()


def pytest_collection_modifyitems(items):
    """The slow files go first, so that no process is left with one at the end."""
    items.sort(key=lambda item: item.path.parent.name == "library")
    # Or every full collection of garbage would walk all that has been imported.
    gc.freeze()


@pytest.fixture(scope="session")
def postgres():
    with running_postgres() as server:
        yield server


def new_database(request, kind, options=""):
    """The URL of an empty database; None stands for the service's own SQLite file."""
    if kind == "sqlite":
        return None
    server, name = request.getfixturevalue("postgres"), f"test_{uuid.uuid4().hex}"
    url = sa.make_url(server.url()).set(drivername="postgresql+psycopg")
    with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name} {options}")
    return server.url(name)


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return new_database(request, request.param)


@pytest.fixture
def postgres_url(request):
    return new_database(request, "postgres")


@pytest.fixture(scope="session", params=["sqlite", "postgres"])
def server(request, tmp_path_factory):
    """A service shared by tests that do it no harm, once on each database."""
    with Server(tmp_path_factory.mktemp("server"), database_url=new_database(request, request.param)) as running:
        yield running


@pytest.fixture(scope="session")
def plain_server(tmp_path_factory):
    """A shared service for tests to which the database makes no difference."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture(scope="module")
def s3():
    with S3() as store:
        yield store


@pytest.fixture
def launch(tmp_path):
    """Starts services of the test's own."""
    with contextlib.ExitStack() as stack:

        def start(wait=True, **settings):
            server = Server(tmp_path / uuid.uuid4().hex[:8], **settings)
            stack.push(server)
            return server.start(wait)

        yield start
