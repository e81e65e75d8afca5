"""Queries on API keys."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import bindparam
from sqlmodel import col, select

from spirofhir.store.database import Database, Transaction
from spirofhir.store.tables.access import KeyRow


class ActiveKey(NamedTuple):
    """What a key that is not revoked says of its holder."""

    id: str
    name: str
    scopes: str
    device_id: str | None


_ANY = select(KeyRow.id).limit(1)
_ACTIVE = select(KeyRow.id, KeyRow.name, KeyRow.scopes, KeyRow.device_id).where(
    col(KeyRow.secret_hash) == bindparam("secret_hash"), col(KeyRow.revoked_at).is_(None)
)


def any_ever_created(database: Database) -> bool:
    """Whether a key was ever created, even one that is now revoked."""
    return bool(database.look_up(_ANY, {}))


def active(database: Database, secret_hash: str) -> ActiveKey | None:
    """The key whose secret has this hash, unless it is revoked."""
    rows = database.look_up(_ACTIVE, {"secret_hash": secret_hash})
    return ActiveKey(*rows[0]) if rows else None


def by_hash(tx: Transaction, secret_hash: str) -> KeyRow | None:
    """The key whose secret has this hash, revoked or not."""
    return tx.exec(select(KeyRow).where(KeyRow.secret_hash == secret_hash)).first()


def get(tx: Transaction, key_id: str) -> KeyRow | None:
    """The key with this id."""
    return tx.get(KeyRow, key_id)


def list_all(tx: Transaction) -> Sequence[KeyRow]:
    """All keys, oldest first."""
    return tx.exec(select(KeyRow).order_by(col(KeyRow.created_at), col(KeyRow.id))).all()
