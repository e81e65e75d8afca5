"""`spirofhir deliveries`. The commands only change the outbox: a running service sends."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from spirofhir.access.caller import Origin, local_caller
from spirofhir.cli.database import IfOlder, configured_database

if TYPE_CHECKING:
    from spirofhir.workflow.deliveries import Delivery, DeliveryManager

app = typer.Typer(no_args_is_help=True)

_COLUMNS = "id destination report version state attempts queued next_attempt last_error"
_Destination = Annotated[str | None, typer.Option(help="Its name in the destinations file.")]
_Ids = typer.Argument(metavar="ID...", help="From `list`.")


@contextmanager
def _manager(command: str, if_older: IfOlder = "refuse") -> Iterator["DeliveryManager"]:
    from spirofhir.delivery.destinations import destination_names
    from spirofhir.settings import load_settings
    from spirofhir.workflow.deliveries import DeliveryManager

    names = destination_names(load_settings().destinations_file)
    with configured_database(if_older) as database:
        yield DeliveryManager(
            database, names, local_caller(Origin(f"spirofhir deliveries {command}"))
        )


@app.command("list")
def list_deliveries(
    state: Annotated[
        str | None, typer.Option(help="Such as pending, held, dead or delivered.")
    ] = None,
    destination: _Destination = None,
    report_id: Annotated[str | None, typer.Option(help="The Result's id.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="JSON lines, with the receiver's own text.")
    ] = False,
) -> None:
    """List deliveries, oldest first, with tabs between the columns."""
    from spirofhir.workflow.deliveries import DeliveryQuery

    query = DeliveryQuery.parse(
        {"state": state, "destination": destination, "report_id": report_id}
    )
    with _manager("list") as manager:
        found, more = manager.page(query)
        if not as_json:
            typer.echo(_COLUMNS.replace(" ", "\t"))
        while True:
            for delivery in found:
                typer.echo(delivery.model_dump_json() if as_json else _line(delivery))
            if not more:
                return
            found, more = manager.page(query.model_copy(update={"after": found[-1].id}))


@app.command()
def retry(
    ids: Annotated[list[int] | None, _Ids] = None,
    every: Annotated[bool, typer.Option("--all", help="Every dead delivery.")] = False,
    destination: _Destination = None,
) -> None:
    """Queue deliveries again."""
    if bool(ids) == every or (destination and not every):
        raise typer.BadParameter("Give ids, or else --all with or without --destination")
    with _manager("retry", "migrate") as manager:
        if every:
            typer.echo(f"Queued {manager.retry_dead(destination)} again.")
        for each in ids or ():
            typer.echo(_line(manager.retry(each)))


@app.command()
def discard(ids: Annotated[list[int], _Ids]) -> None:
    """Stop trying deliveries. Their rows stay, and can be retried."""
    with _manager("discard", "migrate") as manager:
        for each in ids:
            typer.echo(_line(manager.discard(each)))


@app.command()
def release(
    delivery_id: Annotated[int, typer.Argument(metavar="ID", help="From `list --state held`.")],
    chart: Annotated[
        str | None, typer.Option(help="The receiver's Patient id, if it has several.")
    ] = None,
) -> None:
    """Send a held delivery: its report is for the receiver's patient."""
    from spirofhir.workflow.deliveries import Release

    with _manager("release") as manager:
        typer.echo(_line(manager.release(delivery_id, Release.parse({"chart": chart}))))


def _line(delivery: "Delivery") -> str:
    cells = (
        delivery.id,
        delivery.destination + ("" if delivery.configured else " (not configured)"),
        delivery.report_id,
        delivery.version,
        delivery.state,
        delivery.attempts,
        _time(delivery.queued_at),
        _time(delivery.next_attempt_at),
        delivery.last_error or "-",
    )
    return "\t".join(map(str, cells))


def _time(at: datetime | None) -> str:
    return f"{at:%Y-%m-%dT%H:%M:%SZ}" if at else "-"
