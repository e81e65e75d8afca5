"""The `spirofhir` command. Each command imports what it needs, so that the others start fast."""

import os
import sys
from typing import Annotated

import typer

from spirofhir.cli import audit, database, deliveries, keys, patients
from spirofhir.cli.analyze import analyze
from spirofhir.cli.reference import reference
from spirofhir.cli.submit import submit
from spirofhir.model.errors import SpirofhirError
from spirofhir.version import __version__

# Typer's own tracebacks would print local variables, and patient data with them.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(__version__)
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Measures, grades and reports spirometry. Not a certified medical device."""


@app.command()
def serve(
    host: Annotated[
        str, typer.Option(help="Any address but loopback needs a key or a token issuer.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free port.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Processes. Give it one for each core.")] = 1,
    mllp_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Also listen here for HL7 v2 messages.")
    ] = None,
) -> None:
    """Run the service."""
    from spirofhir.server.run import run

    run(host, port, workers, mllp_port)


@app.command()
def example(
    scenario: Annotated[str, typer.Argument(help="See --list.")] = "normal",
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other maneuvers.")] = 0,
    list_them: Annotated[bool, typer.Option("--list", help="List the scenarios.")] = False,
) -> None:
    """Print a simulated test."""
    import orjson

    from spirofhir.simulator import scenarios

    if list_them:
        for name, each in scenarios.SCENARIOS.items():
            typer.echo(f"{name:14}{each.description}")
    else:
        typer.echo(orjson.dumps(scenarios.example(scenario.lower(), seed)))


for _command in (analyze, reference, submit):
    app.command()(_command)
app.add_typer(keys.app, name="keys", help="Make, list and revoke API keys.")
app.add_typer(patients.app, name="patients", help="Merge, export and erase patients.")
app.add_typer(database.app, name="db", help="Look after the database.")
app.add_typer(audit.app, name="audit", help="Check reports, logs and device records.")
app.add_typer(deliveries.app, name="deliveries", help="List and retry deliveries.")


def main() -> None:
    """Runs the command line, and prints a refusal as one line."""
    # We use cores by processes. Threads of numpy's would compete with them, and prevent a fork.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app()
    except SpirofhirError as error:
        typer.echo(f"spirofhir: {error}", err=True)
        sys.exit(1)
