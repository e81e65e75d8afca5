"""What the chains over reports and over the access log share: adding a link, and walking them.

Stored hashes rest on `stored_form` and on each chain's columns, so neither may ever change.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import (
    Connection,
    Insert,
    Row,
    RowMapping,
    Select,
    TableClause,
    column,
    insert,
    select,
    table,
)

from spirofhir.store.device_qc.hash_chain import link_fault, row_hash
from spirofhir.store.times import microseconds

AnyRow = Row[*tuple[Any, ...]]

_ROWS_AT_ONCE = 200


class Head(NamedTuple):
    """The last link of a chain."""

    chain: str
    sequence: int
    hash: str


class Fault(NamedTuple):
    """Something that differs from what a chain sealed."""

    chain: str
    message: str


def untyped(name: str, *columns: str) -> TableClause:
    """A table without types, so that what is hashed is what is stored, whatever that is."""
    return table(name, *map(column, columns))


def stored_form(value: object) -> object:
    """A value as SQLite holds it, so that a row has one hash on both databases."""
    if type(value) in (int, str):
        return value
    if isinstance(value, datetime):
        return value.astimezone(UTC).replace(tzinfo=None).isoformat(" ", "microseconds")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, UUID):
        return value.hex
    return int(value) if isinstance(value, bool) else value


def hash_of(values: Sequence[object]) -> str:
    """Hashes values in turn, as a device's chain hashes a row."""
    row = {str(at): stored_form(value) for at, value in enumerate(values)}
    return row_hash(row, list(row))


@dataclass(frozen=True)
class Chain:
    """A table whose rows each hash the one before."""

    name: str
    table: TableClause
    hashed: Sequence[str]

    @cached_property
    def _last(self) -> Select[int, str]:
        links = self.table.c
        return select(links.sequence, links.hash).order_by(links.sequence.desc()).limit(1)

    @cached_property
    def _add(self) -> Insert:
        return insert(self.table)

    def head(self, connection: Connection) -> Head:
        """The last link, or number 0 of an empty chain."""
        sequence, hash = connection.execute(self._last).first() or (0, "")
        return Head(self.name, sequence, hash)

    def append(self, connection: Connection, values: Mapping[str, object]) -> int:
        """Adds a link, and returns its number. The caller holds the chain's lock."""
        last, now_us = self.head(connection), microseconds(datetime.now(UTC))
        place = {"sequence": last.sequence + 1, "previous_hash": last.hash, "sealed_us": now_us}
        row = {**values, **place}
        connection.execute(self._add, row | {"hash": row_hash(row, self.hashed)})
        return last.sequence + 1

    def walk(self, connection: Connection, saved: Sequence[Head]) -> Iterator[RowMapping | Fault]:
        """Yields each link in turn, and every fault in how they join or against saved heads."""
        ours = [each for each in saved if each.chain == self.name]
        sequence, head, previous = 0, "", "the start"
        query = select(self.table).order_by(self.table.c.sequence)
        with connection.execute(query.execution_options(yield_per=_ROWS_AT_ONCE)) as rows:
            for row in rows.mappings():
                name = f"record {row['sequence']}"
                if fault := link_fault(row, self.hashed, name, sequence, head, previous):
                    yield Fault(self.name, fault)
                if not isinstance(row["sequence"], int):
                    continue
                sequence, head, previous = row["sequence"], row["hash"], name
                if any(each.sequence == sequence and each.hash != head for each in ours):
                    cause = "differs from the saved head: the chain was rewritten at or before it"
                    yield Fault(self.name, f"{name} {cause}")
                yield row
        if (length := max((each.sequence for each in ours), default=0)) > sequence:
            cause = f"was removed: the chain had {length}, and ends at {previous}"
            yield Fault(self.name, f"record {sequence + 1} {cause}")
