"""The check of Blazar's database. It is here since the planner may not import the adapter."""

import contextlib
from collections.abc import Iterator

import sqlalchemy as sa
from oslo_config import cfg

from cdbp_nova.blazar import schema
from cdbp_nova.conf import loading
from cdbp_nova.planner.checks import blazar_conf
from cdbp_nova.planner.checks.deployment import BLAZAR, Deployment
from cdbp_nova.planner.checks.findings import Finding, failure, warning

_NODES = sa.text("SHOW STATUS LIKE 'wsrep_cluster_size'")


def blazars_database(deployment: Deployment) -> Iterator[Finding]:
    if not blazar_conf.our_plugins(deployment):
        return
    # nova.conf has a [database] too.
    conf = loading.parse(cfg.ConfigOpts(), loading.as_arguments(deployment.files_for(BLAZAR)))
    options = [cfg.StrOpt("connection", secret=True), cfg.IntOpt("mysql_wsrep_sync_wait")]
    conf.register_opts(options, "database")
    if not conf.database.connection:
        return
    with contextlib.closing(schema.BlazarDatabase.of_blazar(conf)) as database:
        yield from _tables(conf, database.version())
        if _galera_nodes(database) > 1:
            yield from _galera(conf)


def _tables(conf: cfg.ConfigOpts, version: str | None) -> Iterator[Finding]:
    remedy = f"Run `{schema.HOW_TO_MAKE}`."
    if version is None and conf.cdbp_blazar.reclaim_after:
        yield failure(f"reclaim_after is set, but does nothing without our tables. {remedy}")
    elif version is None:
        yield warning(f"Our tables are missing, so there is no queue and no ledger. {remedy}")
    elif version < schema.WITH_LEDGER:
        yield warning(f"Our tables are of the old revision {version}, without a ledger. {remedy}")
    elif version > schema.WITH_LEDGER:
        yield warning(f"Our tables are of the later revision {version}; upgrade cdbp-nova here.")


def _galera_nodes(database: schema.BlazarDatabase) -> int:
    def count(connection: sa.Connection) -> int:
        is_mysql = connection.dialect.name in ("mysql", "mariadb")
        return sum(int(row[1]) for row in connection.execute(_NODES)) if is_mysql else 0

    return database.run(count)


def _galera(conf: cfg.ConfigOpts) -> Iterator[Finding]:
    if (mask := conf.database.mysql_wsrep_sync_wait) is not None and not mask & 1:
        yield failure(
            "Managers on different nodes of Galera can sell the same room twice. Set "
            "mysql_wsrep_sync_wait = 1 in [database] of blazar.conf."
        )
    if (conf.cdbp_blazar.lock_url or "file:").startswith(("file:", "mysql:")):
        yield warning(
            "The lock is on one machine or one node of Galera, so managers that reach different "
            "ones can sell the same room twice. Set [cdbp_blazar] lock_url to etcd or Redis."
        )
