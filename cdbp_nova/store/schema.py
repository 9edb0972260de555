"""The tables. A change here needs a migration.

The scheduler writes only to ``ledger``, ``claims``, ``events`` and ``topologies``.
"""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

metadata = sa.MetaData()

_OPTIONS: dict[str, Any] = {
    "mysql_engine": "InnoDB",
    "mysql_charset": "utf8mb4",
    "mysql_collate": "utf8mb4_bin",
}
_SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")

# One row. Only the planner that holds the latest term may write plans.
leader = sa.Table(
    "leader",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("term", sa.BigInteger, nullable=False),
    sa.Column("planner", sa.String(255), nullable=False),
    sa.Column("reported_at", sa.Double),
    sa.Column("status", sa.Text().with_variant(mysql.MEDIUMTEXT, "mysql", "mariadb")),
    **_OPTIONS,
)

generations = sa.Table(
    "generations",
    metadata,
    sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("published_at", sa.Double, nullable=False),
    sa.Column("checked_at", sa.Double, nullable=False),
    sa.Column("planner", sa.String(255), nullable=False),
    **_OPTIONS,
)

# A generation's documents, compressed, in parts that stay below any server's packet limit.
documents = sa.Table(
    "documents",
    metadata,
    sa.Column("generation", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("name", sa.String(32), primary_key=True),
    sa.Column("part", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column(
        "data", sa.LargeBinary().with_variant(mysql.MEDIUMBLOB, "mysql", "mariadb"), nullable=False
    ),
    **_OPTIONS,
)

# One row. Whoever changes claims or publishes raises the revision first, and so takes its lock.
ledger = sa.Table(
    "ledger",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("pruned_revision", sa.BigInteger, nullable=False),
    sa.Column("sweep_started_at", sa.Double, nullable=False),
    sa.Column("swept_until", sa.Double, nullable=False),
    **_OPTIONS,
)

# A released claim stays until it is pruned, so that readers can follow changes by revision.
claims = sa.Table(
    "claims",
    metadata,
    sa.Column("instance_uuid", sa.String(36), primary_key=True),
    sa.Column("node", sa.String(255), primary_key=True),
    sa.Column("service", sa.String(255), nullable=False),
    sa.Column("node_uuid", sa.String(36)),
    sa.Column("resources", sa.Text, nullable=False),
    sa.Column("project_id", sa.String(255)),
    sa.Column("reservation_id", sa.Text),
    sa.Column("ends_at", sa.Double),
    sa.Column("planned", sa.Boolean, nullable=False),
    sa.Column("confirmed", sa.Boolean, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("released_at", sa.Double),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Index("claims_revision_idx", "revision"),
    **_OPTIONS,
)

events = sa.Table(
    "events",
    metadata,
    sa.Column("id", _SERIAL, primary_key=True),
    sa.Column("kind", sa.String(32), nullable=False),
    sa.Column("instance_uuid", sa.String(36), nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
    sa.Column("reservation_id", sa.Text),
    sa.Column("project_id", sa.String(255)),
    sa.Column("host", sa.String(255)),
    sa.Column("request_id", sa.String(255)),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Index("events_instance_uuid_idx", "instance_uuid"),
    sa.Index("events_created_at_idx", "created_at"),
    sqlite_autoincrement=True,
    **_OPTIONS,
)

# One row for each of Nova's cells, with the NUMA topologies of its hosts as JSON.
topologies = sa.Table(
    "topologies",
    metadata,
    sa.Column("nova_cell", sa.String(36), primary_key=True),
    sa.Column("begun_at", sa.Double, nullable=False),
    sa.Column("document", sa.Text().with_variant(mysql.MEDIUMTEXT, "mysql", "mariadb")),
    **_OPTIONS,
)
