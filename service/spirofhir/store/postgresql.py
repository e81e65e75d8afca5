"""Connections to PostgreSQL, with a limit on every wait so that no replica can stall another."""

import re
from urllib.parse import urlsplit

from sqlalchemy import URL, Connection, Engine, create_engine, make_url

LOCK_NOT_AVAILABLE, READ_ONLY = "55P03", "25006"
"""SQLSTATE codes: https://www.postgresql.org/docs/current/errcodes-appendix.html."""

_APPLICATION = "spirofhir"
# Our own. The lock limit is below the idle limit, so that a frozen replica's queued transactions
# have given up before its first is ended, and do not each take the lock in turn.
_LOCK_S, _IDLE_S, _STATEMENT_S = 5, 10, 30
# A reader blocks no writer, and a migration or an erasure may compute between statements.
_IDLE_READER_S, _IDLE_MAINTENANCE_S = 60, 600
# Without these, a database that vanishes holds requests for many minutes.
_NETWORK = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 15}
_HOST_LIST = re.compile(r"(postgres[\w+]*://(?:[^/]*@)?)([^/?@]*,[^/?@]*)(/[^@]*|)")
# The idle limit does not run while the server waits for the rest of a statement or a pipeline.
_END_STALLED = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user
      AND application_name = '{_APPLICATION} write' AND state = 'active'
      AND wait_event IN ('ClientRead', 'ClientWrite')
      AND query_start < clock_timestamp() - interval '{_IDLE_S - 1} s'
"""  # noqa: S608


def parse_url(url: str) -> URL:
    """Parses a database URL, also in libpq's form with several hosts, which SQLAlchemy lacks.

    See https://www.postgresql.org/docs/current/libpq-connect.html#LIBPQ-MULTIPLE-HOSTS.
    """
    found = _HOST_LIST.fullmatch(url)
    if not found:
        return make_url(url)
    hosts = [urlsplit(f"//{host}") for host in found[2].split(",")]
    return make_url(found[1] + found[3]).update_query_dict(
        {
            "host": ",".join(host.hostname or "" for host in hosts),
            "port": ",".join(str(host.port or 5432) for host in hosts),
        }
    )


def postgresql_engine(url: URL) -> Engine:
    """A pool that keeps no state in a session, as PgBouncer's transaction mode requires."""
    defaults: dict[str, object] = dict(_NETWORK)
    if "," in ",".join(url.normalized_query.get("host", ())):
        defaults["target_session_attrs"] = "read-write"
    options = {name: value for name, value in defaults.items() if name not in url.query}
    return create_engine(
        url.set(drivername="postgresql+psycopg"),
        # A prepared statement belongs to one server connection, which a pooler may swap.
        connect_args=options | {"prepare_threshold": None},
        hide_parameters=True,
        isolation_level="READ COMMITTED",
        pool_pre_ping=True,
        pool_size=5,
        max_overflow=5,
        pool_timeout=_LOCK_S,
    )


def begin(connection: Connection, *, writes: bool, maintenance: bool) -> None:
    """Starts a transaction."""
    connection.exec_driver_sql(wait_limits(writes=writes, maintenance=maintenance))


def wait_limits(*, writes: bool, maintenance: bool) -> str:
    """The SQL that sets the time limits of the transaction that is beginning, and of no other."""
    kind, lock_s, statement_s, idle_s = "read", _LOCK_S, _STATEMENT_S, _IDLE_READER_S
    if maintenance:
        kind, lock_s, statement_s, idle_s = "maintenance", 0, 0, _IDLE_MAINTENANCE_S
    elif writes:
        kind, idle_s = "write", _IDLE_S
    return (
        f"SET LOCAL application_name = '{_APPLICATION} {kind}';"
        f"SET LOCAL lock_timeout = '{lock_s}s'; SET LOCAL statement_timeout = '{statement_s}s';"
        f"SET LOCAL idle_in_transaction_session_timeout = '{idle_s}s'"
    )


def end_stalled_writers(connection: Connection) -> None:
    """Ends our own writers whose process froze in the middle of a statement."""
    connection.exec_driver_sql(_END_STALLED)


def is_read_only(connection: Connection) -> bool:
    """Whether the server is a standby, or is set to refuse writes."""
    return connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "on"
