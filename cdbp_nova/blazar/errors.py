"""Failures of the adapter, and going on after one."""

import contextlib
from collections.abc import Iterator

from blazar import exceptions
from blazar.manager.exceptions import NotEnoughHostsAvailable
from oslo_log import log
from oslo_messaging import ExpectedException

from cdbp_nova.blazar.schema import HOW_TO_MAKE
from cdbp_nova.model import CDBPError

LOG = log.getLogger(__name__)


class ServiceBusy(exceptions.Timeout):
    """The request was not carried out, and may be repeated."""

    code = 503
    msg_fmt = "The reservation service is busy. Try again later."


class NoRoom(exceptions.BlazarException):
    """The queue refuses a series, or an entry that could never fit."""

    code = 409
    msg_fmt = "Not enough hosts available"


class OverLimit(exceptions.NotAuthorized):
    """A limit that the operator has set in Keystone refuses it."""

    msg_fmt = "The project is over a limit"


class _Logged(ExpectedException):
    """The RPC server sends the error that it was made from, and logs no traceback."""

    def __init__(self, error: exceptions.BlazarException) -> None:
        Exception.__init__(self, *error.args)
        self.kwargs = error.kwargs
        self.exc_info = type(error), error, None


class LoggedNotEnoughHosts(_Logged, NotEnoughHostsAvailable):
    pass


class LoggedNoRoom(_Logged, NoRoom):
    pass


class NoTables(_Logged, exceptions.NotFound):
    """No fault, and a planner asks for the usage each minute."""

    def __init__(self, what: str) -> None:
        words = f"This cloud has no {what} yet. Its operator makes the tables with: {HOW_TO_MAKE}"
        super().__init__(exceptions.NotFound(words))


class LoggedOverLimit(_Logged, OverLimit):
    pass


class OvertakenError(CDBPError):
    """A lease has started, changed or gone since it was read."""


@contextlib.contextmanager
def logging_failure(task: str) -> Iterator[None]:
    """For a step whose failure must not stop the steps after it."""
    try:
        yield
    except (CDBPError, exceptions.BlazarException) as error:
        LOG.warning("Failed to %s: %s", task, error)
    except Exception:
        LOG.exception("Failed to %s", task)
