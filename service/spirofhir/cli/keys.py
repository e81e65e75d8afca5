"""`spirofhir keys`."""

from typing import Annotated

import typer

from spirofhir.access.caller import SCOPES, Origin, local_caller
from spirofhir.cli.database import configured_database

app = typer.Typer(no_args_is_help=True)


@app.command()
def create(
    name: Annotated[str, typer.Argument(help="The client or person; it signs their reports.")],
    scope: Annotated[list[str], typer.Option(help=f"Any of {', '.join(SCOPES)}. Repeatable.")],
    device: Annotated[str | None, typer.Option(help="Ties the key to one device id.")] = None,
) -> None:
    """Print a new key, once. From then on a service on this database demands a key."""
    from spirofhir.access import keys

    scopes = [word.lower() for each in scope for word in each.replace(",", " ").split()]
    new = keys.NewKey.parse({"name": name, "scopes": scopes, "device_id": device})
    with configured_database("migrate") as database, database.write() as tx:
        secret = keys.create(tx, local_caller(Origin("spirofhir keys create")), new)
    typer.echo(secret)


@app.command("list")
def list_keys() -> None:
    """List the keys, one a line, with tabs between the columns."""
    from spirofhir.store import keys

    with configured_database("read") as database, database.read() as tx:
        typer.echo("id\tname\tscopes\tdevice\tcreated\trevoked")
        for key in keys.list_all(tx):
            times = [
                f"{at:%Y-%m-%dT%H:%MZ}" if at else "-" for at in (key.created_at, key.revoked_at)
            ]
            typer.echo("\t".join([key.id, key.name, key.scopes, key.device_id or "-", *times]))


@app.command()
def revoke(key: Annotated[str, typer.Argument(help="An id, or a name for all its keys.")]) -> None:
    """Revoke a key, at once and on every replica."""
    from spirofhir.access import keys

    with configured_database("migrate") as database, database.write() as tx:
        revoked = keys.revoke(tx, local_caller(Origin("spirofhir keys revoke")), key)
    for each in revoked:
        typer.echo(f"Revoked {each.id} ({each.name})")


@app.command("sign-out")
def sign_out(person: Annotated[str, typer.Argument(help="A name, staff id or subject.")]) -> None:
    """End a person's sign-ins through the identity provider, at once and on every replica."""
    from spirofhir.access import sign_ins

    with configured_database() as database, database.write() as tx:
        caller = local_caller(Origin("spirofhir keys sign-out"))
        ended = sign_ins.sign_out_everywhere(tx, caller, person)
    typer.echo(f"Sign-ins ended: {ended}")
