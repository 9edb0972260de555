"""Connections, transactions and migrations, through oslo.db."""

import contextlib
import functools
import pathlib
import threading
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

import sqlalchemy as sa
from oslo_config import cfg
from oslo_db import api as db_api
from oslo_db import exception as db_exception
from oslo_db.sqlalchemy import enginefacade

from cdbp_nova.conf import database as options
from cdbp_nova.model import InputError, UnavailableError

T = TypeVar("T")

SCHEMA_VERSION = "0002"
_LEAST_IDLE_SECONDS = 60
_ALEMBIC = threading.Lock()
"""Alembic keeps the migration in hand in globals."""


class Database:
    """Connections and transactions, with every failure as an error of ours."""

    title, option = "the store", "[cdbp_database] connection"
    migrations, version_table = pathlib.Path(__file__).with_name("migrations"), "alembic_version"

    def __init__(self, connection: str, timeout: float = 30, **engine_options: Any) -> None:
        """``timeout`` bounds each wait for the server or for a lock."""
        try:
            url = sa.make_url(connection)
        except (sa.exc.ArgumentError, ValueError):
            # The library's message would quote the URL, password and all.
            raise InputError(f"{self.option} is not a database URL") from None
        if "@" in (url.host or ""):
            # The rest of the password would be shown as the host's name.
            raise InputError(f"{self.option} must spell @ in a password as %40")
        self.is_sqlite = url.get_backend_name() == "sqlite"
        if self.is_sqlite and url.database in (None, "", ":memory:"):
            raise InputError(f"{self.option} must name a file: sqlite:////PATH")
        self._url = url.update_query_dict({**_driver_defaults(url, timeout), **url.query})
        self._engine_options = {"max_retries": 0, **engine_options}
        if not self.is_sqlite:
            self._engine_options["pool_timeout"] = timeout

    @classmethod
    def from_conf(cls, conf: cfg.ConfigOpts, timeout: float | None = None) -> Self:
        options.register_opts(conf)
        group = conf[options.GROUP]
        if not group.connection:
            raise InputError("[cdbp_database] connection is not set")
        engine_options = {name: group[name] for name in options.ENGINE_OPTIONS}
        return cls(group.connection, timeout or group.timeout, **engine_options)

    def __str__(self) -> str:
        """The URL without credentials or parameters."""
        url = self._url
        return str(sa.URL.create(url.drivername, None, None, url.host, url.port, url.database))

    def run(self, work: Callable[[sa.Connection], T]) -> T:
        """Call ``work`` in one transaction, and again if a deadlock or Galera rolls it back.

        Work that writes must write first: SQLite then waits for its lock instead of failing,
        and MariaDB takes the transaction's snapshot after the lock is granted.
        """

        @db_api.wrap_db_retry(retry_on_deadlock=True, retry_interval=0.02, max_retries=6)
        def attempt() -> T:
            with self._connect() as connection, connection.begin():
                return work(connection)

        with self._clear_errors():
            if self.is_sqlite and not self._file.exists():
                raise UnavailableError(
                    f"the store {self} does not exist yet: start cdbp-planner or run `cdbp db sync`"
                )
            result: T = attempt()
        return result

    def version(self) -> str | None:
        """The schema's version, which should be ``SCHEMA_VERSION``; ``None`` if there is none."""
        if not self.has_table(self.version_table):
            return None
        query = sa.select(sa.table(self.version_table, sa.column("version_num")))
        return self.run(lambda connection: connection.scalar(query))

    def has_table(self, name: str) -> bool:
        return self.run(lambda connection: sa.inspect(connection).has_table(name))

    def upgrade(self, revision: str = "head") -> None:
        """Create the schema or bring it up to date."""
        # Only here, so that the scheduler does not load Alembic.
        from alembic import command, config, util

        def migrate(connection: sa.Connection) -> None:
            if self.is_sqlite:
                # Any write takes the lock, so that planners which start together take turns.
                connection.execute(sa.text("PRAGMA user_version = 0"))
            attributes = {"connection": connection, "version_table": self.version_table}
            settings = config.Config(attributes=attributes)
            settings.set_main_option("script_location", str(self.migrations).replace("%", "%%"))
            try:
                command.upgrade(settings, revision)
            except util.CommandError as error:
                raise UnavailableError(
                    f"{self.title} {self} is of a later release: {error}"
                ) from None

        if self.is_sqlite:
            with self._clear_errors():
                self._file.parent.mkdir(parents=True, exist_ok=True)
                self._connect().close()
        with _ALEMBIC:
            self.run(migrate)

    def close(self) -> None:
        if engine := self.__dict__.pop("_engine", None):
            engine.dispose()

    @property
    def _file(self) -> pathlib.Path:
        return pathlib.Path(self._url.database or "")

    @functools.cached_property
    def _engine(self) -> sa.Engine:
        # Our own context: the global one belongs to the service that loads us.
        context = enginefacade.transaction_context()
        url = self._url.render_as_string(hide_password=False)
        context.configure(connection=url, **self._engine_options)
        engine: sa.Engine = context.writer.get_engine()
        return engine

    def _connect(self) -> sa.Connection:
        try:
            return self._engine.connect()
        except (TypeError, ValueError) as error:
            cause = self._cause(error)
            raise InputError(f"{self.option} has a bad parameter: {cause}") from None

    @contextlib.contextmanager
    def _clear_errors(self) -> Iterator[None]:
        try:
            yield
        except (db_exception.DBError, sa.exc.SQLAlchemyError, OSError, ImportError) as error:
            raise UnavailableError(f"{self.title} {self} failed: {self._cause(error)}") from None

    def _cause(self, error: BaseException) -> str:
        """The driver's own words, without the statement or a password."""
        while inner := getattr(error, "inner_exception", None) or getattr(error, "orig", None):
            error = inner
        cause = str(error).partition("\n")[0] or type(error).__name__
        if "no such table" in cause or "doesn't exist" in cause:
            cause += "; run `cdbp db sync`"
        return cause.replace(self._url.password, "***") if self._url.password else cause


def _driver_defaults(url: sa.URL, timeout: float) -> dict[str, str]:
    if url.get_backend_name() == "sqlite":
        return {"timeout": str(timeout)}
    if url.drivername.endswith("+pymysql"):
        # oslo.db would ask for three-byte UTF-8, and PyMySQL would wait for ever.
        seconds = str(max(1, round(timeout)))
        waits = dict.fromkeys(("connect_timeout", "read_timeout", "write_timeout"), seconds)
        # A client that hangs or loses power inside a transaction would keep its locks for hours.
        # Only MariaDB has the setting, and only MariaDB reads this kind of comment.
        idle = max(_LEAST_IDLE_SECONDS, round(2 * timeout))
        setup = f"SET @cdbp = 1 /*M! , SESSION idle_transaction_timeout = {idle} */"
        return {"charset": "utf8mb4", "init_command": setup, **waits}
    return {}
