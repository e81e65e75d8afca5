"""A query in the form that a database's driver takes, for `Database.look_up`."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import CompoundSelect, Dialect, Select

Query = Select[*tuple[Any, ...]] | CompoundSelect[*tuple[Any, ...]]
Values = Mapping[str, str | int]


class DriverQuery:
    """A compiled SELECT. Its values and columns must be text or integers: none is converted."""

    def __init__(self, query: Query, dialect: Dialect) -> None:
        compiled = query.compile(dialect=dialect)
        self.sql, self._positions = compiled.string, compiled.positiontup
        self._constants = {
            name: bind.value for bind, name in compiled.bind_names.items() if not bind.required
        }

    def parameters(self, values: Values) -> Any:
        """The values with the query's own constants: by name, or in order for SQLite."""
        named = {**self._constants, **values}
        return named if self._positions is None else [named[name] for name in self._positions]
