"""Add the table of the hosts' NUMA topologies."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "topologies",
        sa.Column("nova_cell", sa.String(36), primary_key=True),
        sa.Column("begun_at", sa.Double, nullable=False),
        sa.Column("document", sa.Text().with_variant(mysql.MEDIUMTEXT, "mysql", "mariadb")),
        mysql_engine="InnoDB",
        mysql_charset="utf8mb4",
        mysql_collate="utf8mb4_bin",
    )
