"""`spirofhir db`, and the database that other commands open."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from spirofhir.model.errors import ConfigurationError

if TYPE_CHECKING:
    from spirofhir.store.database import Database

app = typer.Typer(no_args_is_help=True)

IfOlder = Literal["refuse", "migrate", "read"]


@contextmanager
def configured_database(if_older: IfOlder = "refuse", **overrides: object) -> Iterator["Database"]:
    """Opens the database that the settings name, and sets up a new one if they allow.

    `if_older` says what to do with an earlier release's, which that release may still be serving.
    `read` takes it as it is, and is for a command whose tables no migration has changed.
    """
    from spirofhir.settings import load_settings
    from spirofhir.store import schema
    from spirofhir.store.database import Database

    settings = load_settings(**overrides)
    url = settings.database_url.get_secret_value()
    _create_if_missing(url)
    with closing(Database(url)) as database:
        older = schema.is_older(database)
        if not settings.auto_migrate or (older and if_older == "refuse"):
            schema.require_current(database)
        elif not older:
            schema.upgrade(database)
        elif if_older == "migrate":
            typer.echo(f"spirofhir: {schema.MIGRATING}", err=True)
            schema.upgrade(database)
        yield database


def _create_if_missing(url: str) -> None:
    """Says so too: in the wrong folder, a key would otherwise seem to close an open service."""
    from spirofhir.store.database import Database

    with suppress(ConfigurationError), closing(Database(url, create=False)):
        return
    with closing(Database(url)) as made:
        path = Path(made.engine.url.database or "").resolve()
    typer.echo(
        f"spirofhir: Made a new database, {path}. If the service has another, this command does"
        " not reach it: run it in the service's folder, or set SPIROFHIR_DATABASE_URL",
        err=True,
    )


@contextmanager
def existing_database() -> Iterator["Database"]:
    """Opens the database that the settings name, without creating or migrating it."""
    from spirofhir.settings import load_settings
    from spirofhir.store.database import Database

    url = load_settings().database_url.get_secret_value()
    with closing(Database(url, create=False)) as database:
        yield database


@app.command()
def upgrade() -> None:
    """Bring the database to this release's schema."""
    with configured_database("migrate", auto_migrate=True):
        typer.echo("The database is up to date.")


@app.command()
def backup(file: Annotated[Path, typer.Argument(help="A new file.")]) -> None:
    """Copy a SQLite database whole, even while the service runs."""
    from spirofhir.store.backup import back_up

    with existing_database() as database:
        back_up(database, file)
