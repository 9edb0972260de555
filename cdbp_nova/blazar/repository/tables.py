"""Our tables in Blazar's database. Times are Unix time.

They have no foreign key to a lease, since Blazar deletes leases outright.
"""

import json
from typing import Any

import sqlalchemy as sa

from cdbp_nova.blazar import schema
from cdbp_nova.blazar.repository import snapshot


class _Document(sa.TypeDecorator[Any]):
    """JSON in ASCII, which any character set of Blazar's database can hold."""

    impl, cache_ok = sa.Text, True

    def process_bind_param(self, value: Any, dialect: Any) -> str | None:
        return None if value is None else json.dumps(value)

    def process_result_value(self, value: str | None, dialect: Any) -> Any:
        return None if value is None else json.loads(value)


def _columns(kind: Any, names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names.split()]


METADATA = sa.MetaData()
ENTRIES = sa.Table(
    "cdbp_entries",
    METADATA,
    *_columns(sa.String, "id state project_id user_id series_id lease_id"),
    *_columns(sa.BigInteger, "version created_at earliest latest notice start busy_until"),
    *_columns(_Document, "request outcome server"),
)
USES = sa.Table(
    "cdbp_uses",
    METADATA,
    *_columns(sa.String, "lease_id project_id"),
    *_columns(sa.Double, "share"),
    *_columns(sa.BigInteger, "start seen_at idle_since warned_at reported_at reclaimed_at"),
)
NOTICES = sa.Table(
    "cdbp_notices",
    METADATA,
    *_columns(sa.String, "channel event about"),
    *_columns(sa.BigInteger, "id created_at due_at"),
    *_columns(_Document, "payload"),
)
SIZES = sa.Table(
    "cdbp_sizes", METADATA, *_columns(sa.BigInteger, "id"), *_columns(_Document, "terms")
)
BOOKINGS = sa.Table(
    "cdbp_bookings",
    METADATA,
    *_columns(sa.String, "id lease_id project_id outcome"),
    *_columns(
        sa.BigInteger, "part size_id amount created_at start end latest deleted_at closed_at"
    ),
    *_columns(sa.Boolean, "used"),
    *_columns(_Document, "story"),
)
SPELLS = sa.Table(
    "cdbp_spells",
    METADATA,
    *_columns(sa.String, "booking_id kind project_id"),
    *_columns(sa.BigInteger, "span start end size_id amount"),
)
_VERSION = sa.table(schema.VERSION_TABLE, sa.column("version_num"))


def exist(revision: str = schema.WITH_QUEUE) -> bool:
    """The operator makes them, also while the manager runs. Until then nothing changes."""
    with snapshot() as session:
        connection = session.connection()
        if not sa.inspect(connection).has_table(schema.VERSION_TABLE):
            return False
        return (connection.scalar(sa.select(_VERSION)) or "") >= revision
