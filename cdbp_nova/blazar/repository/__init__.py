"""The one way to Blazar's tables."""

from blazar.db.sqlalchemy.facade_wrapper import session_for_write as transaction

__all__ = ["transaction"]
