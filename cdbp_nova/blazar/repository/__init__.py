"""The one way to Blazar's tables."""

from typing import Any

from blazar.db.sqlalchemy.facade_wrapper import session_for_read as snapshot
from blazar.db.sqlalchemy.facade_wrapper import session_for_write as transaction

__all__ = ["execute", "rows", "snapshot", "transaction"]


def rows(query: Any, **parameters: object) -> list[Any]:
    with snapshot() as session:
        return session.connection().execute(query, parameters).all()


def execute(statement: Any) -> int:
    """Returns how many rows it matched."""
    with transaction() as session:
        return session.execute(statement).rowcount
