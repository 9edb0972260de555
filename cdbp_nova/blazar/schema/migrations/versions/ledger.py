"""Add the ledger: what was booked or refused, in which size, and over which hours."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

revision = "0002"
down_revision = "0001"

_DOCUMENT = sa.Text().with_variant(mysql.MEDIUMTEXT, "mysql", "mariadb")


def _create(name: str, *columns: sa.Column | sa.Index) -> None:
    # MariaDB commits each table and index by itself, so a run that was cut short has left some.
    table = sa.Table(name, sa.MetaData(), *columns, mysql_engine="InnoDB", sqlite_with_rowid=False)
    table.create(op.get_bind(), checkfirst=True)
    for each in table.indexes:
        each.create(op.get_bind(), checkfirst=True)


def upgrade() -> None:
    _create(
        "cdbp_sizes",
        sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("terms", _DOCUMENT, nullable=False),
    )
    _create(
        "cdbp_bookings",
        sa.Column("id", sa.String(36), primary_key=True),
        sa.Column("lease_id", sa.String(36), nullable=False, index=True),
        sa.Column("part", sa.Integer, nullable=False),
        sa.Column("project_id", sa.String(64), nullable=False),
        sa.Column("outcome", sa.String(16), nullable=False),
        sa.Column("size_id", sa.BigInteger, nullable=False),
        sa.Column("amount", sa.Integer, nullable=False),
        sa.Column("created_at", sa.BigInteger, nullable=False),
        sa.Column("start", sa.BigInteger, nullable=False),
        sa.Column("end", sa.BigInteger, nullable=False),
        sa.Column("latest", sa.BigInteger),
        sa.Column("deleted_at", sa.BigInteger),
        sa.Column("closed_at", sa.BigInteger, index=True),
        sa.Column("used", sa.Boolean, nullable=False),
        sa.Column("story", _DOCUMENT, nullable=False),
        sa.Index("ix_cdbp_bookings_created", "created_at", "id", "outcome", "part", "project_id"),
        sa.Index("ix_cdbp_bookings_refusals", "project_id", "outcome", "closed_at"),
    )
    _create(
        "cdbp_spells",
        sa.Column("span", sa.SmallInteger, primary_key=True, autoincrement=False),
        sa.Column("start", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("booking_id", sa.String(36), primary_key=True, index=True),
        sa.Column("kind", sa.String(16), primary_key=True),
        sa.Column("end", sa.BigInteger, nullable=False),
        sa.Column("project_id", sa.String(64), nullable=False),
        sa.Column("size_id", sa.BigInteger, nullable=False),
        sa.Column("amount", sa.Integer, nullable=False),
        sa.Index("ix_cdbp_spells_project", "project_id", "end"),
    )
