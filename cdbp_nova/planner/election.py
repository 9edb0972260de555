"""Which of several planners leads.

A tooz lock chooses, but cannot guard: with most back ends a holder never learns that it has lost
the lock. So each leader also begins a term in the store, which refuses those of earlier terms.
"""

import contextlib
import os
import time
import urllib.parse
import warnings
import zlib
from typing import Any

import sqlalchemy as sa
from oslo_config import cfg
from stevedore import exception

from cdbp_nova.model import InputError, UnavailableError
from cdbp_nova.store import Store

# tooz imports eventlet wherever that is installed, which prints a page of warnings.
with warnings.catch_warnings(action="ignore"):
    from tooz import coordination


class Election:
    def __init__(self, conf: cfg.ConfigOpts, store: Store, name: str) -> None:
        self._store = store
        self._member = name.encode()
        self._takeover_time: float = conf.coordination.takeover_time
        self._turn_time: float = conf.planner.time_limit + 2 * conf.planner.poll_interval
        database = sa.make_url(conf.cdbp_database.connection)
        self._url: str = conf.coordination.backend_url or _beside(database)
        # MariaDB has one set of lock names for all its databases.
        self._lock_name = b"cdbp-planner-%x" % zlib.crc32((database.database or "").encode())
        self._coordinator = self._connect()
        self._lock: Any = None
        self._sign_of_life: tuple[object, float] | None = None
        self._abstains_until = 0.0

    def try_lock(self) -> bool:
        """Take the lock if it is free. Raises ``UnavailableError`` if the back end fails."""
        if self._lock is None and time.monotonic() >= self._abstains_until:
            if not self._store.database.is_sqlite:
                self._store.plans.status()  # A planner without the store must not keep the lock.
            try:
                if not self._coordinator.is_started:
                    self._coordinator.start(start_heart=True)
                lock = self._coordinator.get_lock(self._lock_name)
                self._lock = lock if lock.acquire(blocking=False) else None
            except Exception as error:  # Drivers let their clients' own errors through.
                self.resign()
                raise UnavailableError(f"the leader's lock failed: {self._cause(error)}") from None
        return self._lock is not None

    def leader_is_silent(self) -> bool:
        """Whether none has reported for long: one that hangs, or lost power, may keep the lock."""
        leader = self._store.plans.status()
        sign = (leader.term, leader.reported_at)
        if self._sign_of_life is None or self._sign_of_life[0] != sign:
            self._sign_of_life = (sign, time.monotonic())
        return time.monotonic() - self._sign_of_life[1] >= self._takeover_time

    def make_way(self) -> None:
        """Leave the lock to a successor who began without it, or the lead would swing back."""
        self._abstains_until = time.monotonic() + self._turn_time

    def resign(self) -> None:
        """Give up the lock and the connection, which may both be broken."""
        lock, self._lock = self._lock, None
        coordinator, self._coordinator = self._coordinator, self._connect()
        with contextlib.suppress(Exception):
            if lock is not None:
                lock.release()
        with contextlib.suppress(Exception):
            coordinator.stop()

    def _connect(self) -> Any:
        """A coordinator that has not started yet."""
        try:
            url = urllib.parse.urlsplit(self._url)
            if url.scheme != "mysql":
                return coordination.get_coordinator(self._url, self._member)
            from tooz.drivers.mysql import MySQLDriver

            unquoted: Any = _Unquoted(*url)
            return MySQLDriver(self._member, unquoted, urllib.parse.parse_qs(url.query))
        except exception.NoMatches:
            raise InputError("[coordination] backend_url names no back end of tooz") from None
        except Exception as error:
            raise InputError(f"[coordination] backend_url: {self._cause(error)}") from None

    def _cause(self, error: Exception) -> str:
        """The error's text without any part of the URL that may be secret."""
        if isinstance(error, ValueError):
            return "the URL is malformed"
        cause = str(error) or type(error).__name__
        password = self._url.rpartition("@")[0].partition("://")[2].rpartition(":")[2]
        for secret in filter(None, (self._url, password, urllib.parse.unquote(password))):
            cause = cause.replace(secret, "***")
        return cause


class _Unquoted(urllib.parse.SplitResult):
    """tooz passes credentials to MySQL with their %-escapes, which SQLAlchemy resolves."""

    @property
    def username(self) -> str:
        return urllib.parse.unquote(super().username or "")

    @property
    def password(self) -> str:
        return urllib.parse.unquote(super().password or "")


def _beside(database: sa.URL) -> str:
    backend = database.get_backend_name()
    if backend == "sqlite":
        return f"file://{os.path.abspath(database.database or '')}.leader"
    if backend in ("mysql", "mariadb"):
        return database.set(drivername="mysql").render_as_string(hide_password=False)
    raise InputError(f"[coordination] backend_url must be set for a store in {backend}")
