"""API keys: random, shown once, and stored as a hash."""

import hashlib
import logging
import secrets
from datetime import UTC, datetime

from pydantic import Field

from spirofhir.access import access_log
from spirofhir.access.caller import Caller, Origin, Scope
from spirofhir.model.errors import NotFoundError
from spirofhir.model.fields import Input, Line, OptionalLine
from spirofhir.store import keys
from spirofhir.store.database import Transaction, lock
from spirofhir.store.tables.access import KeyRow

_log = logging.getLogger(__name__)
_PREFIX = "spiro_"


class NewKey(Input):
    """What an administrator gives to create an API key."""

    name: Line
    """Keys of one name are one client, which is how a key is replaced without a gap."""
    scopes: list[Scope] = Field(min_length=1)
    device_id: OptionalLine = None


def secret_hash(secret: str) -> str:
    """The form in which a key or a sign-in token is stored and looked up."""
    # A slow hash adds nothing to 256 random bits.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create(tx: Transaction, caller: Caller, new: NewKey) -> str:
    """Creates an API key and returns its secret, which cannot be shown again."""
    secret = _PREFIX + secrets.token_hex(32)
    _add(tx, caller, new, secret)
    return secret


def revoke(tx: Transaction, caller: Caller, name_or_id: str) -> list[KeyRow]:
    """Revokes the key with this id, or every key of this name, and returns them."""
    found = [k for k in keys.list_all(tx) if name_or_id in (k.id, k.name) and not k.revoked_at]
    if not found:
        raise NotFoundError("No active key has that name or id")
    for key in found:
        key.revoked_at = datetime.now(UTC)
    access_log.record(tx, caller, "update", [f"Key/{key.id}" for key in found])
    return found


def store_admin_key(tx: Transaction, caller: Caller, secret: str) -> None:
    """Stores the key from the settings, and revokes any that the setting held before."""
    lock(tx, "keys")
    if known := keys.by_hash(tx, secret_hash(secret)):
        if known.revoked_at:
            _log.warning("SPIROFHIR_ADMIN_KEY holds a revoked key: give it a new value")
        return
    for key in keys.list_all(tx):
        if key.from_setting and not key.revoked_at:
            revoke(tx, caller, key.id)
    _add(tx, caller, NewKey(name="admin", scopes=["admin"]), secret).from_setting = True


def caller_of(key: KeyRow | None, origin: Origin) -> Caller | None:
    """The caller that a key identifies, or None for a missing or revoked key."""
    return None if key is None or key.revoked_at else holder_of(key, origin)


def holder_of(key: KeyRow | keys.ActiveKey, origin: Origin) -> Caller:
    """The caller that a key identifies, once it is known not to be revoked."""
    return Caller(
        client=f"key:{key.name}",
        name=key.name,
        scopes=frozenset(key.scopes.split()),
        origin=origin,
        device_id=key.device_id,
        key_id=key.id,
    )


def _add(tx: Transaction, caller: Caller, new: NewKey, secret: str) -> KeyRow:
    key = KeyRow(
        id=secrets.token_hex(6),
        name=new.name,
        secret_hash=secret_hash(secret),
        scopes=" ".join(sorted(set(new.scopes))),
        device_id=new.device_id,
        created_at=datetime.now(UTC),
    )
    tx.add(key)
    access_log.record(tx, caller, "create", [f"Key/{key.id}"])
    return key
