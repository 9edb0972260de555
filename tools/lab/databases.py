"""MariaDB's contents. The services' migrations are slow, so their result is kept for reuse."""

import fcntl
import hashlib
import importlib.metadata
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pymysql

from tools.lab import settings
from tools.lab.services import Services
from tools.lab.waiting import LabError

_KEPT = (*(f"data/{name}" for name in settings.DATABASE_PORTS), "keys", "credential-keys")
_STORE_RIGHTS = {
    "cdbp_blazar": ["SELECT ON cdbp.*"],
    "cdbp_scheduler": [
        "SELECT ON cdbp.*",
        "UPDATE ON cdbp.ledger",
        "INSERT, UPDATE ON cdbp.claims",
        "INSERT ON cdbp.events",
        "INSERT, UPDATE ON cdbp.topologies",
    ],
}
_KEYSTONE = "keystone-manage --config-file etc/keystone.conf"
_KEY_OWNER = "--keystone-user root --keystone-group root"
_NOVA = "nova-manage --config-file etc/nova.conf"
_MIGRATIONS = (
    (
        f"{_NOVA} api_db sync",
        f"{_NOVA} cell_v2 map_cell0 --database_connection {settings.database_url('nova_cell0')}",
        f"{_NOVA} cell_v2 create_cell --name cell1",
        "nova-manage --config-file etc/nova-cell2.conf cell_v2 create_cell --name cell2",
        f"{_NOVA} db sync",
        "nova-manage --config-file etc/nova-cell2.conf db sync --local_cell",
    ),
    (
        f"{_KEYSTONE} db_sync",
        f"{_KEYSTONE} fernet_setup {_KEY_OWNER}",
        f"{_KEYSTONE} credential_setup {_KEY_OWNER}",
        f"{_KEYSTONE} bootstrap --bootstrap-password {settings.password('admin')}"
        f" --bootstrap-region-id {settings.REGION}"
        f" --bootstrap-public-url {settings.URLS['keystone']}"
        f" --bootstrap-internal-url {settings.URLS['keystone']}",
        "glance-manage --config-file etc/glance-api.conf db_sync",
        "placement-manage --config-file etc/placement.conf db sync",
        "blazar-db-manage --config-file etc/blazar.conf upgrade head",
    ),
)


def connect(server: str = "mariadb", user: str = "root") -> pymysql.Connection:
    return pymysql.connect(
        host="127.0.0.1",
        port=settings.DATABASE_PORTS[server],
        user=user,
        password="" if user == "root" else settings.password(f"db-{user}"),
        ssl_disabled=True,  # or each connection would load every CA certificate
        autocommit=True,
        cursorclass=pymysql.cursors.DictCursor,
    )


def sql(
    statement: str, *values: object, server: str = "mariadb", user: str = "root"
) -> list[dict[str, Any]]:
    """Runs one statement, in which tables are named with their database: ``blazar.leases``."""
    with connect(server, user) as connection, connection.cursor() as cursor:
        cursor.execute(statement, values or None)
        return list(cursor.fetchall())


def _grant(right: str, user: str, server: str) -> None:
    sql(f"GRANT {right} TO {user} IDENTIFIED BY %s", settings.password(f"db-{user}"), server=server)


def _run(folder: Path, *commands: str) -> None:
    for command in commands:
        done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise LabError(f"{command} failed:\n{(done.stdout + done.stderr)[-3000:]}")


def _migrate(folder: Path, services: Services) -> None:
    for server in settings.DATABASE_PORTS:
        _run(
            folder,
            f"mariadb-install-db --defaults-file=etc/mariadb.cnf --datadir=./data/{server}"
            " --auth-root-authentication-method=normal --skip-test-db --skip-name-resolve",
        )
    services.start(*settings.DATABASE_PORTS)
    for name, server in settings.DATABASES.items():
        sql(f"CREATE DATABASE {name}", server=server)
        _grant(f"ALL ON {name}.*", name, server)
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda commands: _run(folder, *commands), _MIGRATIONS))
    # Blazar knows a host by this number alone, whatever its cell.
    sql("ALTER TABLE nova_cell2.compute_nodes AUTO_INCREMENT = 100000", server="mariadb-cell2")
    services.stop(*settings.DATABASE_PORTS)


def _cache() -> Path:
    names = ("keystone", "glance", "openstack-placement", "nova", "blazar")
    inputs = (
        [importlib.metadata.version(name) for name in names],
        subprocess.check_output(["mariadbd", "--version"], stderr=subprocess.DEVNULL),
        settings.DATABASES,
        _MIGRATIONS,
    )
    return Path(sys.prefix, "lab-databases", hashlib.sha256(repr(inputs).encode()).hexdigest()[:16])


def prepare(folder: Path, services: Services) -> None:
    cache = _cache()
    cache.parent.mkdir(exist_ok=True)
    with cache.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if cache.exists():
            shutil.copytree(cache, folder, dirs_exist_ok=True)
            return
        _migrate(folder, services)
        partial = cache.with_suffix(".partial")
        for name in _KEPT:
            shutil.copytree(folder / name, partial / name, dirs_exist_ok=True)
        partial.rename(cache)


def prepare_store(folder: Path) -> None:
    """Made anew for each lab, since its schema is part of what is under test."""
    _run(folder, "cdbp --config-file etc/planner.conf db sync")
    _run(folder, "cdbp --config-file etc/blazar.conf db sync --blazar")
    for user, rights in _STORE_RIGHTS.items():
        for right in rights:
            _grant(right, user, "mariadb-store")
