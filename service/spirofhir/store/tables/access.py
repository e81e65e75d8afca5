"""API keys, and the log of who did what."""

from datetime import datetime

from sqlalchemy import BigInteger, Index, Integer, UniqueConstraint
from sqlalchemy.types import TypeEngine
from sqlmodel import Field, SQLModel

# SQLite numbers rows by itself only in a column declared INTEGER.
SERIAL: TypeEngine[int] = BigInteger().with_variant(Integer(), "sqlite")


class KeyRow(SQLModel, table=True):
    """An API key. It is never deleted, so that revoking the last does not turn authentication
    off.
    """

    __tablename__ = "api_key"
    __table_args__ = (UniqueConstraint("secret_hash", name="uq_api_key_secret"),)

    id: str = Field(primary_key=True)
    name: str
    secret_hash: str
    scopes: str
    """Separated by spaces."""
    device_id: str | None = None
    from_setting: bool = False
    created_at: datetime
    revoked_at: datetime | None = None


class AccessLogRow(SQLModel, table=True):
    """One event of the access log."""

    __tablename__ = "audit_event"
    __table_args__ = (
        Index("ix_audit_event_time", "recorded_at", "id"),
        Index("ix_audit_event_client", "client", "recorded_at"),
        Index("ix_audit_event_link", "link", "id"),
    )

    id: int | None = Field(None, primary_key=True, sa_type=SERIAL)
    recorded_at: datetime
    action: str
    """`create`, `read`, `search`, `update` or `execute`."""
    refusal: str | None = None
    """The error's code, if the request was refused."""
    client: str | None = None
    caller_name: str | None = None
    address: str | None = None
    route: str
    """The route's template or the command, never its values."""
    request_id: str | None = None
    link: int | None = Field(None, sa_type=BigInteger)
    """The link of the hash chain that seals it. Ids cannot say: they commit out of order."""


class AccessLogEntityRow(SQLModel, table=True):
    """One thing that an event of the access log touched."""

    __tablename__ = "audit_entity"
    __table_args__ = (Index("ix_audit_entity_reference", "reference", "event_id"),)

    event_id: int = Field(primary_key=True, foreign_key="audit_event.id", sa_type=BigInteger)
    reference: str = Field(primary_key=True)
    """Such as `DiagnosticReport/ID` or `Patient/ID`."""
    salt: str | None = None
    """Random, and erased with the reference, so that the hash that stays gives nothing away.

    A trigger refuses a new row without one, which shuts out a running process of release 0.1.0.
    """
