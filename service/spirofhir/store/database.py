"""Transactions, alike on SQLite and PostgreSQL."""

import hashlib
import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import sqlmodel
from sqlalchemy import URL, exc, func, select

from spirofhir.model.errors import ConfigurationError, UnavailableError
from spirofhir.store import postgresql, sqlite
from spirofhir.store.driver_query import DriverQuery, Query, Values
from spirofhir.store.sqlite import URL_SETTING

Transaction = sqlmodel.Session
T = TypeVar("T")

_log = logging.getLogger(__name__)
_ANSWERS = "answers"
_QUEUE_S = 5  # our own: behind this process's other SQLite writers
_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)
_UNAVAILABLE = "The database is not available. Try again"
_READ_ONLY = "The database is read-only"


class Database:
    """A connection pool, and the transactions that run on it.

    A transaction raises UnavailableError if the database is down or a wait is over its limit.
    With `maintenance`, as for a migration, it may wait and run for as long as it needs.
    """

    def __init__(self, url: str, *, create: bool = True) -> None:
        """Without `create`, a SQLite file must be there already."""
        parsed = _parse(url)
        self.is_sqlite = parsed.drivername == "sqlite"
        if self.is_sqlite and not create and not Path(parsed.database or "").is_file():
            raise ConfigurationError(f"There is no database at {parsed.database}", path=URL_SETTING)
        self.engine = (sqlite.sqlite_engine if self.is_sqlite else postgresql.postgresql_engine)(
            parsed
        )
        self._write_lock = threading.Lock()
        self._compiled: dict[Query, DriverQuery] = {}

    def read(self, *, maintenance: bool = False) -> AbstractContextManager[Transaction]:
        """Opens a transaction for reading."""
        return self._transaction(writes=False, maintenance=maintenance)

    @contextmanager
    def write(self, *, maintenance: bool = False) -> Iterator[Transaction]:
        """Opens a transaction that commits when the block ends, or stores nothing if it raises.

        Do not nest two: SQLite has one writer.
        """
        # Queueing here is fairer than SQLite's own sleep and retry.
        if self.is_sqlite and not self._write_lock.acquire(timeout=-1 if maintenance else _QUEUE_S):
            _log.error("database unavailable", extra={"cause": "WriteQueueTimeout"})
            raise UnavailableError(_UNAVAILABLE)
        try:
            with self._transaction(writes=True, maintenance=maintenance) as tx:
                yield tx
                tx.commit()
        finally:
            if self.is_sqlite:
                self._write_lock.release()

    def look_up(self, query: Query, values: Values) -> list[tuple[Any, ...]]:
        """Runs one query by itself, straight on the driver. The query must be a constant.

        It is for those that every request runs: in transactions, they add 7% to /v1/analyze.
        """
        if query not in self._compiled:
            self._compiled[query] = DriverQuery(query, self.engine.dialect)
        compiled, driver = self._compiled[query], self.engine.dialect.loaded_dbapi
        outages = (*_OUTAGES, driver.OperationalError, driver.InterfaceError, driver.InternalError)
        try:
            with closing(self.engine.raw_connection()) as connection:
                cursor = connection.cursor()
                if not self.is_sqlite:
                    cursor.execute(postgresql.wait_limits(writes=False, maintenance=False))
                cursor.execute(compiled.sql, compiled.parameters(values))
                return list(map(tuple, cursor.fetchall()))
        except outages as error:
            raise self._unavailable(error) from None

    def require_writable(self) -> None:
        """Checks that the database answers and takes writes. Raises UnavailableError if not."""
        with self.read() as tx:
            if self.is_sqlite:
                tx.connection().exec_driver_sql("PRAGMA schema_version")
                read_only = not os.access(self.engine.url.database or "", os.W_OK)
            else:
                read_only = postgresql.is_read_only(tx.connection())
        if read_only:
            self.engine.dispose()  # new connections look for the primary again
            raise UnavailableError(_READ_ONLY)

    def close(self) -> None:
        """Closes every connection."""
        self.engine.dispose()

    @contextmanager
    def _transaction(self, *, writes: bool, maintenance: bool) -> Iterator[Transaction]:
        begin = sqlite.begin if self.is_sqlite else postgresql.begin
        try:
            with Transaction(self.engine, expire_on_commit=False) as tx:
                begin(tx.connection(), writes=writes, maintenance=maintenance)
                if not (writes or maintenance):
                    tx.info[_ANSWERS] = {}
                yield tx
        except _OUTAGES as error:
            raise self._unavailable(error) from None

    def _unavailable(self, error: Exception) -> UnavailableError:
        # The driver's message can quote a row, so only its name and code are kept.
        cause = getattr(error, "orig", None) or error
        code = getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None)
        _log.error("database unavailable", extra={"cause": type(cause).__name__, "state": code})
        self._recover(code)
        return UnavailableError(_READ_ONLY if _is_read_only(cause, code) else _UNAVAILABLE)

    def _recover(self, code: str | None) -> None:
        if code == postgresql.READ_ONLY:
            self.engine.dispose()  # new connections look for the primary again
        elif code == postgresql.LOCK_NOT_AVAILABLE:
            with suppress(*_OUTAGES), self.engine.connect() as connection:
                postgresql.end_stalled_writers(connection)


def asked_once(query: Callable[[Transaction, str], T]) -> Callable[[Transaction, str], T]:
    """Marks a query that several steps of one read repeat. They share its answer, unchanged."""

    @wraps(query)
    def remembering(tx: Transaction, key: str) -> T:
        answers: dict[object, T] = tx.info.get(_ANSWERS, {})
        if (query, key) not in answers:
            answers[query, key] = query(tx, key)
        return answers[query, key]

    return remembering


def lock(tx: Transaction, name: str) -> None:
    """Takes a named lock until the transaction ends. SQLite needs none, as it has one writer."""
    connection = tx.connection()
    if connection.dialect.name == "postgresql":
        number = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "big", signed=True)
        connection.execute(select(func.pg_advisory_xact_lock(number)))


def _is_read_only(cause: BaseException, code: str | None) -> bool:
    # libpq gives no code when it passes over every host of a list as read-only.
    if code is None:
        return "session is read-only" in str(cause)
    return code == postgresql.READ_ONLY or code.startswith("SQLITE_READONLY")


def _parse(url: str) -> URL:
    try:
        parsed = postgresql.parse_url(url)
    except (exc.ArgumentError, ValueError):
        raise ConfigurationError("Not a database URL", path=URL_SETTING) from None
    if parsed.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        return parsed
    if parsed.get_backend_name() == "sqlite" and parsed.database not in (None, "", ":memory:"):
        return parsed.set(drivername="sqlite")
    raise ConfigurationError("Use sqlite:///FILE or postgresql://HOST/NAME", path=URL_SETTING)
