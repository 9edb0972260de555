"""Add the tables of the queue, of what leases use, and of notices to be sent."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

revision = "0001"
down_revision = None

_DOCUMENT = sa.Text().with_variant(mysql.MEDIUMTEXT, "mysql", "mariadb")


def _create(name: str, *columns: sa.Column) -> None:
    # MariaDB commits each table by itself, so a run that was cut short has left some.
    if not sa.inspect(op.get_bind()).has_table(name):
        op.create_table(name, *columns, mysql_engine="InnoDB")


def upgrade() -> None:
    _create(
        "cdbp_entries",
        sa.Column("id", sa.String(36), primary_key=True),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("state", sa.String(16), nullable=False, index=True),
        sa.Column("project_id", sa.String(64), nullable=False, index=True),
        sa.Column("user_id", sa.String(64)),
        sa.Column("series_id", sa.String(36)),
        sa.Column("lease_id", sa.String(36), index=True),
        sa.Column("created_at", sa.BigInteger, nullable=False),
        sa.Column("earliest", sa.BigInteger, nullable=False),
        sa.Column("latest", sa.BigInteger, nullable=False),
        sa.Column("notice", sa.BigInteger, nullable=False),
        sa.Column("start", sa.BigInteger),
        sa.Column("busy_until", sa.BigInteger, nullable=False),
        sa.Column("request", _DOCUMENT, nullable=False),
        sa.Column("outcome", _DOCUMENT, nullable=False),
        sa.Column("server", _DOCUMENT),
    )
    _create(
        "cdbp_uses",
        sa.Column("lease_id", sa.String(36), primary_key=True),
        sa.Column("project_id", sa.String(64), nullable=False),
        sa.Column("share", sa.Double, nullable=False),
        sa.Column("start", sa.BigInteger, nullable=False),
        sa.Column("seen_at", sa.BigInteger, nullable=False),
        sa.Column("idle_since", sa.BigInteger, nullable=False),
        sa.Column("warned_at", sa.BigInteger),
        sa.Column("reported_at", sa.BigInteger),
        sa.Column("reclaimed_at", sa.BigInteger),
    )
    _create(
        "cdbp_notices",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=True),
        sa.Column("channel", sa.String(8), nullable=False),
        sa.Column("event", sa.String(64), nullable=False),
        sa.Column("about", sa.String(36), nullable=False),
        sa.Column("created_at", sa.BigInteger, nullable=False),
        sa.Column("due_at", sa.BigInteger, nullable=False),
        sa.Column("payload", _DOCUMENT, nullable=False),
    )
