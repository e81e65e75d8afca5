"""Brings a database to this release's schema, or checks that it is there."""

import logging
from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from spirofhir.model.errors import ConfigurationError, UnavailableError
from spirofhir.store.database import Database, Transaction, lock

MIGRATING = "Migrating the database. Stop the earlier release: it can no longer use it"

_log = logging.getLogger(__name__)
_SCRIPTS = Path(__file__).parent / "migrations"
_REPLACED = "Another release of spirofhir has migrated the database since this process started"


def open_database(url: str, *, migrate: bool) -> Database:
    """Connects to the database, and migrates it or checks that it was migrated."""
    database = Database(url)
    if migrate and is_older(database):
        _log.warning(MIGRATING)
    (upgrade if migrate else require_current)(database)
    return database


def upgrade(database: Database) -> None:
    """Applies the pending migrations, all or none. It is safe when replicas start together."""
    with database.read(maintenance=True) as tx:
        if _revision(tx) == _head():
            return
    with database.write(maintenance=True) as tx:
        lock(tx, "migrations")
        if _revision(tx) != _head():
            config = Config(attributes={"connection": tx.connection()})
            config.set_main_option("script_location", str(_SCRIPTS).replace("%", "%%"))
            command.upgrade(config, "head")


def is_older(database: Database) -> bool:
    """Whether the database has an earlier release's schema. An empty one has none."""
    with database.read(maintenance=True) as tx:
        return _revision(tx) not in (None, _head())


def require_current(database: Database) -> None:
    """Checks that the database has this release's schema. Raises ConfigurationError if not."""
    with database.read() as tx:
        revision = _revision(tx)
    if revision != _head():
        first = ". First back it up, and stop the earlier release" if revision else ""
        raise ConfigurationError(f"The database needs `spirofhir db upgrade`{first}")


def require_unchanged(tx: Transaction) -> None:
    """Checks that a running process still has its own schema. Raises UnavailableError if not."""
    found = tx.connection().exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if found != _head():
        _log.error("database migrated by another release", extra={"revision": found})
        raise UnavailableError(_REPLACED)


def _revision(tx: Transaction) -> str | None:
    revision = MigrationContext.configure(tx.connection()).get_current_revision()
    if revision and revision not in _revisions():
        raise ConfigurationError("A later release of spirofhir has upgraded this database")
    return revision


def _head() -> str:
    return _revisions()[0]


@cache
def _revisions() -> tuple[str, ...]:
    """Newest first."""
    return tuple(script.revision for script in ScriptDirectory(_SCRIPTS).walk_revisions())
