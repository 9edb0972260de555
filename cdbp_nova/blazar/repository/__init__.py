"""The one way to Blazar's tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from blazar.db.sqlalchemy.facade_wrapper import session_for_read as snapshot
from blazar.db.sqlalchemy.facade_wrapper import session_for_write as transaction

__all__ = ["execute", "insert_new", "rows", "snapshot", "transaction"]


def rows(query: Any, **parameters: object) -> list[Any]:
    with snapshot() as session:
        return session.connection().execute(query, parameters).all()


def execute(statement: Any) -> int:
    """Returns how many rows it matched."""
    with transaction() as session:
        return session.execute(statement).rowcount


def insert_new(table: Any, values: Sequence[Mapping[str, object]]) -> None:
    """Another manager may have been faster with some."""
    insert = table.insert().prefix_with("OR IGNORE", dialect="sqlite")
    insert = insert.prefix_with("IGNORE", dialect="mysql").prefix_with("IGNORE", dialect="mariadb")
    if values:
        with transaction() as session:
            session.execute(insert, values)
