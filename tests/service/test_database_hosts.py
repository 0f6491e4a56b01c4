"""The databases that people have: pooled, oddly encoded, shared with others, in odd folders, or from a release."""

import contextlib
import re
import shutil
import sqlite3
import uuid
from pathlib import Path

import alembic.util
import numpy as np
import pytest
import sqlalchemy as sa
import yaml

from rankmend_service.jobs.database import Database
from rankmend_service.jobs.leases import Leases
from rankmend_service.jobs.location import locate_database
from rankmend_service.jobs.migrations import VERSION_TABLE
from rankmend_service.jobs.outbox import Outbox
from rankmend_service.jobs.records import NewJob
from rankmend_service.service import Service
from rankmend_service.settings import Settings
from tests import daemons
from tests.conftest import new_database
from tests.planted import GAPPY, low_rank
from tests.serving import Server, records_of, until

COMPOSE = yaml.safe_load((Path(__file__).parents[2] / "docker/compose.yaml").read_text())["services"]
RELEASED = Path(__file__).parents[1] / "fixtures/format-1/data"
PASSWORD = "p@ss/w%41rd?#:"


@pytest.fixture
def database(database_url, tmp_path):
    with contextlib.closing(Database(database_url or f"sqlite:///{tmp_path}/test.db")) as database:
        yield database


def execute(database, *statements):
    with database.writing() as connection:
        results = [connection.exec_driver_sql(statement) for statement in statements]
        return results[-1].scalars().all() if results[-1].returns_rows else None


def add(database, owner=""):
    job_id = uuid.uuid4().hex
    return records_of(database).add(NewJob(job_id, owner, {}, {}, job_id, False, None, None))


def shared_version(number):
    return "CREATE TABLE alembic_version (version_num VARCHAR(32))", f"INSERT INTO alembic_version VALUES ('{number}')"


@pytest.mark.parametrize("theirs", ["0001", "ae1027a6acf"])
def test_another_applications_version_is_left_alone(database, theirs):
    execute(database, *shared_version(theirs))
    for _ in range(2):
        database.migrate()
    assert add(database) and execute(database, "SELECT * FROM alembic_version") == [theirs]


def test_a_released_database_upgrades_and_a_later_one_is_refused(database):
    database.migrate()
    job = add(database)
    later = "name folded_name turn input_bytes result_bytes not_before obstacle webhook_url webhook_state"
    execute(database, "DROP INDEX jobs_by_turn", *(f"ALTER TABLE jobs DROP COLUMN {name}" for name in later.split()))
    execute(database, *(f"DROP TABLE rankmend_{name}" for name in ("feeds", "feed_parts", "feed_rows", "messages")))
    execute(database, f"DROP TABLE {VERSION_TABLE}", *shared_version("0001"))
    database.migrate()
    with database.reading() as connection:
        assert not sa.inspect(connection).has_table("alembic_version")
    assert records_of(database).get("", job.id) == job
    execute(database, f"UPDATE {VERSION_TABLE} SET version_num = 'later'")
    with pytest.raises(alembic.util.CommandError):
        database.migrate()


def test_the_compose_files_settings_work_through_pgbouncer_on_sql_ascii(request, launch):
    def substituted(service):
        variables = COMPOSE[service]["environment"].items()
        chosen = {name: re.sub(r"\$\{POSTGRES_PASSWORD.*?\}", PASSWORD, value) for name, value in variables}
        return {name: value for name, value in chosen.items() if "${" not in value}

    url = sa.make_url(new_database(request, "postgres", "ENCODING SQL_ASCII LOCALE 'C' TEMPLATE template0"))
    theirs, ours = substituted("postgres"), substituted("api")
    with daemons.pgbouncer(url, "rankmend", theirs["POSTGRES_USER"], theirs["POSTGRES_PASSWORD"]) as port:
        address = ours.pop("RANKMEND_DATABASE_URL").replace("@postgres/", f"@127.0.0.1:{port}/")
        server = launch(database_url=address, environment=ours, api_keys="zoë:key-0123456789abcdef")
        server.http.headers["Authorization"] = "Bearer key-0123456789abcdef"
        # Enough of them that the driver would prepare its statements.
        for _ in range(8):
            job = server.solve(observations="place,°C,µg\nÅs,1,2\n東京,2,4\nOslo,3,\n".encode())
        assert server.get(job, "/matrix", format="json").json()["row_labels"] == ["Ås", "東京", "Oslo"]
        assert '"level": "warning"' not in server.log()


def test_a_frozen_replica_loses_its_row_locks(postgres_url):
    with contextlib.closing(Database(postgres_url, lease_seconds=0.3)) as database:
        database.migrate()
        job = add(database)
        with pytest.raises(sa.exc.DBAPIError), database.writing() as frozen:
            frozen.exec_driver_sql("SELECT * FROM jobs FOR UPDATE")
            assert until(lambda: Leases(database, 60, Outbox(database)).claim(False)).id == job.id


def test_a_data_folder_of_any_name_holds_its_database_which_shrinks(tmp_path):
    server = Server(tmp_path / "100%41? [a]::b#")
    with server:
        kept = server.solve(observations=GAPPY)
        large = server.solve({"rank": 4, "holdout": False, "max_iterations": 2}, observations=low_rank((30_000, 8), 4))

        def size():
            return sum(path.stat().st_size for path in server.data.glob("rankmend.db*"))

        assert size() > 2e6
        server.http.delete(large["links"]["self"])
        until(lambda: size() < 3e5, what="a smaller file")
        assert np.isfinite(server.matrix(kept)).all() and [path.name for path in server.files()] == [kept["id"]]
    assert list(tmp_path.iterdir()) == [server.folder]


@pytest.mark.parametrize(("folder", "astray"), [("what?/data", "what"), ("my%20data", "my data/rankmend.db")])
def test_a_released_sqlite_file_is_found_where_it_was_put_and_shrinks(tmp_path, caplog, folder, astray):
    folder, astray = shutil.copytree(RELEASED, tmp_path / folder), tmp_path / astray
    astray.parent.mkdir(exist_ok=True)
    (folder / "rankmend.db").rename(astray)
    with contextlib.closing(sqlite3.connect(astray)) as released:
        released.executescript("CREATE TABLE old AS SELECT zeroblob(5000000); DELETE FROM old")
    with contextlib.closing(Database(locate_database(Settings(data_dir=folder)))) as database:
        database.migrate()
        assert "succeeded" in execute(database, "SELECT status FROM jobs") and astray.stat().st_size < 1e6
    assert "outside the data folder" in caplog.text


def test_no_other_sqlite_file_is_adopted(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "shop")) as theirs:
        theirs.execute("CREATE TABLE jobs (title)")
    (tmp_path / "shop?/data/uploads").mkdir(parents=True)
    shutil.copytree(RELEASED, tmp_path / "my data")
    before = {path: path.read_bytes() for path in (tmp_path / "shop", tmp_path / "my data/rankmend.db")}
    for folder in (tmp_path / "shop?/data", tmp_path / "my%20data"):
        with contextlib.closing(Service(Settings(data_dir=folder, workers=0)).database):
            assert (folder / "rankmend.db").exists()
    assert before == {path: path.read_bytes() for path in before}


def test_a_connect_timeout_in_the_url_stands():
    for query, wanted in (("", 5), ("?connect_timeout=42", "42")):
        engine, seen = Database(f"postgresql://nobody@127.0.0.1:1/none{query}")._writer, {}

        @sa.event.listens_for(engine, "do_connect")
        def note(_dialect, _record, _arguments, parameters, seen=seen):
            seen.update(parameters)
            raise LookupError

        with pytest.raises(LookupError):
            engine.connect()
        assert seen["connect_timeout"] == wanted
