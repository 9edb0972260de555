import concurrent.futures
import contextlib
import socket

import pytest
import sqlalchemy as sa
from alembic import autogenerate, migration

from cdbp_nova.cmd.main import main
from cdbp_nova.model import InputError, UnavailableError
from cdbp_nova.store import Store, schema
from cdbp_nova.store.database import SCHEMA_VERSION, Database


def test_the_migrations_make_the_schema_that_the_code_uses(store):
    def differences(connection):
        context = migration.MigrationContext.configure(connection)
        return autogenerate.compare_metadata(context, schema.metadata)

    assert store.database.run(differences) == []
    assert store.database.version() == SCHEMA_VERSION


def test_a_reader_creates_no_file_and_a_planner_does(tmp_path):
    store = Store(f"sqlite:///{tmp_path}/new/store.sqlite")
    with pytest.raises(UnavailableError, match="does not exist yet"):
        store.plans.head()
    assert list(tmp_path.iterdir()) == []
    assert store.plans.lead("planner") == 1
    assert store.plans.head() is None


def test_planners_that_start_together_share_one_new_store(tmp_path):
    url = f"sqlite:///{tmp_path}/store.sqlite"
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(lambda name: Store(url).plans.lead(name), "abcd")) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "run `cdbp db sync`"), (b"text" * 100, "not a database")]
)
def test_a_file_that_is_no_store_is_named(tmp_path, content, cause):
    (tmp_path / "store").write_bytes(content)
    with pytest.raises(UnavailableError, match=f"{tmp_path}/store.*{cause}"):
        Store(f"sqlite:///{tmp_path}/store").claims.read()


def test_a_schema_from_a_later_release_is_left_alone(store):
    store.database.run(lambda c: c.execute(sa.text("UPDATE alembic_version SET version_num = 'z'")))
    with pytest.raises(UnavailableError, match="later release"):
        store.database.upgrade()


@pytest.mark.parametrize(
    "url", ["cdbp:hunter2@127.0.0.1", "mysql://cdbp:hunter2@127.0.0.1:port/x", "sqlite://"]
)
def test_a_bad_url_is_refused_without_its_password(url):
    with pytest.raises(InputError, match=r"\[cdbp_database\] connection") as caught:
        Store(url)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "listens"),
    [
        ("mysql+pymysql://cdbp:hunter2@{}/cdbp", False),
        ("mysql+pymysql://cdbp:hunter2@{}/cdbp", True),
        ("mysql+pymysql://{}/cdbp?password=hunter2", False),
        ("mysql+pymysql://cdbp:hunter2@{}/cdbp?no_such_option=1", False),
        ("mysql+pymysql://cdbp:hunter2@{}/cdbp?read_timeout=soon", False),
        ("mysql+pymysql://cdbp:at@hunter2@{}/cdbp", False),
        ("nosuch://cdbp:hunter2@{}/cdbp", False),
    ],
)
def test_a_server_that_refuses_or_hangs_gives_an_error_without_the_password(url, listens, caplog):
    with contextlib.closing(socket.socket()) as server:
        server.bind(("127.0.0.1", 0))
        if listens:
            server.listen()
        url = url.format(f"127.0.0.1:{server.getsockname()[1]}")
        with pytest.raises((UnavailableError, InputError)) as caught:
            Store(Database(url, timeout=1)).plans.head()
    assert "hunter2" not in str(caught.value) + caplog.text


def test_db_sync_creates_the_schema_and_can_be_repeated(tmp_path, capsys):
    path = tmp_path / "cdbp.conf"
    path.write_text(f"[cdbp_database]\nconnection = sqlite:///{tmp_path}/store.sqlite\n")
    for action, status in [("version", 2), ("sync", 0), ("sync", 0), ("version", 0)]:
        assert main(["--config-file", str(path), "db", action]) == status
    assert capsys.readouterr().out.split() == [SCHEMA_VERSION] * 3
