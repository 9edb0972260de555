"""What the creation and the update of a lease share."""

import abc
import contextlib
import contextvars
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from blazar import context
from blazar.config import CONF
from blazar.manager.exceptions import NotEnoughHostsAvailable
from oslo_messaging import opts as messaging_opts

from cdbp_nova.blazar import ledger
from cdbp_nova.blazar.decision import Decision
from cdbp_nova.blazar.errors import (
    LoggedNotEnoughHosts,
    LoggedOverLimit,
    OverLimit,
    OvertakenError,
    ServiceBusy,
    logging_failure,
)
from cdbp_nova.blazar.operations.refusal import log_limit, log_refusal
from cdbp_nova.blazar.queue import ways
from cdbp_nova.blazar.runtime import Runtime
from cdbp_nova.blazar.solving import LimitedSolver
from cdbp_nova.reservations.limits import Allowance, Breach, Hold
from cdbp_nova.reservations.reservation import Moves, Reservation
from cdbp_nova.reservations.timeline import Timeline

_ATTEMPTS = 3
_SECONDS_TO_ANSWER = 2

_current: contextvars.ContextVar["LeaseRequest | None"] = contextvars.ContextVar(
    "cdbp", default=None
)


def current() -> "LeaseRequest | None":
    """The request that Blazar is carrying out on this thread."""
    return _current.get()


@functools.cache
def _register_rpc_timeout() -> None:
    """Only the caller's process has the option, although both read the same file."""
    options = (each for _, group in messaging_opts.list_opts() for each in group)
    CONF.register_opt(next(each for each in options if each.name == "rpc_response_timeout"))


def deadline() -> float:
    """For a request that arrives now. After that its caller has been told of a time-out."""
    _register_rpc_timeout()
    return time.monotonic() + CONF.rpc_response_timeout - _SECONDS_TO_ANSWER


class LeaseRequest(abc.ABC):
    """Blazar's method stays the frame, and calls back for the draft and the commit."""

    def __init__(self, runtime: Runtime) -> None:
        self.runtime, self.caller = runtime, context.current()
        self.project_id = self.caller.project_id
        """Of the lease, which an administrator may change for another project."""
        self.name, self.is_maintenance = "", False
        """An administrator's maintenance window is neither limited nor demand."""
        self.deadline = deadline()
        self.decision: Decision | None = None
        self.committed = False
        self.retract: Callable[[], None] = lambda: None
        """Tells the enforcement filters, if they have approved, that nothing came of it."""

    @abc.abstractmethod
    def refusal(self) -> str:
        """The words for a lack of room."""

    @abc.abstractmethod
    def asked_for(self) -> Sequence[Reservation]:
        """What needs room, as the tenant has asked for it."""

    @abc.abstractmethod
    def added(self) -> Sequence[Reservation]:
        """What the project would have that it has not yet."""

    @abc.abstractmethod
    def holds(self, hosts: Moves) -> list[Hold]:
        """What the lease would hold with these hosts, or else at the least."""

    @abc.abstractmethod
    def limit_words(self, allowance: Allowance, breach: Breach) -> str: ...

    @abc.abstractmethod
    def repacks(self) -> bool: ...

    @abc.abstractmethod
    def wanted(self, timeline: Timeline) -> Sequence[Reservation]:
        """What it would take in this timeline, and so what others must make way for."""

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def check_in_time(self) -> None:
        """The caller has been told of a time-out by now, so nothing may come of the request."""
        if self.deadline < time.monotonic():
            raise ServiceBusy()

    def allowance(self) -> Allowance:
        return (
            Allowance() if self.is_maintenance else self.runtime.limits.allowance(self.project_id)
        )

    def _refuse(self, cause: str) -> None:
        if not self.is_maintenance:
            ledger.refuse(self.project_id, self.name, [self.added()], cause)

    def _check_limits(self, lease_id: str | None) -> None:
        allowance = self.allowance()
        if breach := allowance.breach(self.holds({}), lease_id):
            self.runtime.limits.require_known(self.project_id)
            log_limit(self.project_id, words := self.limit_words(allowance, breach))
            self._refuse(ledger.LIMIT)
            raise LoggedOverLimit(OverLimit(words))

    def _draft(self, decision: Decision) -> None:
        self.runtime.timelines.refresh()
        with self.runtime.turns.taken(self.caller.project_id):
            self.check_in_time()
            self._check_limits(decision.lease_id)
            seconds = CONF.cdbp_blazar.repack_time_limit if self.repacks() else 0
            if decision.draft(LimitedSolver.within(seconds)):
                return
            with logging_failure("make way for a lease"):
                if found := ways.find(self.runtime, decision.lease_id, self.wanted):
                    decision.way, decision.moves = found
                    return
            words: Any = None
            with logging_failure("find a date for a refused lease"):
                words = self.refusal()
            if asked := self.asked_for():
                log_refusal(self.project_id, asked)
            self._refuse(ledger.ROOM)
            raise LoggedNotEnoughHosts(NotEnoughHostsAvailable(words))

    def _commit(self, decision: Decision, write: Callable[[Timeline, Moves], None]) -> None:
        def write_in_time(timeline: Timeline, hosts: Moves) -> None:
            self.check_in_time()
            if self.allowance().breach(self.holds(hosts), decision.lease_id):
                raise OvertakenError("another request has taken what the project's limits left")
            write(timeline, hosts)

        for _ in range(_ATTEMPTS):
            try:
                decision.commit(write_in_time)
            except OvertakenError:
                self._draft(decision)
            else:
                self.committed = True
                return
        raise ServiceBusy()
