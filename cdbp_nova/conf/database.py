"""``[cdbp_database]``: where the store is. The planner, the scheduler and Blazar all read it."""

from oslo_config import cfg

GROUP = "cdbp_database"

ENGINE_OPTIONS = ("max_pool_size", "connection_recycle_time", "mysql_wsrep_sync_wait")
"""The options that go to oslo.db under their own names."""

OPTS = [
    cfg.StrOpt(
        "connection",
        secret=True,
        help="The store's SQLAlchemy URL, such as sqlite:////var/lib/cdbp/cdbp.sqlite or "
        "mysql+pymysql://cdbp:PASSWORD@controller/cdbp. SQLite serves one controller and makes "
        "its own schema. Several controllers share MariaDB, after `cdbp db sync`.",
    ),
    cfg.FloatOpt(
        "timeout",
        default=30,
        min=0.1,
        help="Seconds to wait for the server or for a lock. The scheduler uses "
        "[cdbp] store_timeout instead.",
    ),
    cfg.IntOpt("max_pool_size", default=5, min=1, help="Connections that a process keeps open."),
    cfg.IntOpt(
        "connection_recycle_time",
        default=3600,
        help="Seconds after which an open connection is replaced.",
    ),
    cfg.IntOpt(
        "mysql_wsrep_sync_wait",
        help="For Galera with several writers, 1 makes each read wait for earlier writes.",
    ),
]


def register_opts(conf: cfg.ConfigOpts) -> None:
    conf.register_opts(OPTS, group=GROUP)


def list_opts() -> list[tuple[str, list[cfg.Opt]]]:
    return [(GROUP, OPTS)]
