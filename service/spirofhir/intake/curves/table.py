"""A table of curves, once its header has been found."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from spirofhir.intake.column_roles import quoted
from spirofhir.intake.curves.blocks import Splitter
from spirofhir.intake.curves.headings import Heading, Role, may_name_a_person
from spirofhir.intake.names import fold
from spirofhir.intake.numbers import Mark, is_missing
from spirofhir.intake.remarks import Remark
from spirofhir.textfiles.encoding import check_decoded

_MAY_NAME_A_TEST = ("patient_id", "id", "session_id", "test_date")


@dataclass(frozen=True)
class Cell:
    """A label's value, and where it stands."""

    text: str
    place: str


@dataclass
class Table:
    """What holds for all of a table's rows: its header, and what the lines around them say."""

    titles: list[str]
    """The headings as they were written."""
    headings: list[Heading]
    splitter: Splitter = field(default_factory=lambda: Splitter(","))
    head: str = ""
    """The text above the first row."""
    settings: dict[str, Cell] = field(default_factory=dict)
    """Labels from lines above the header, which hold for every row."""
    joined: set[int] = field(default_factory=set)
    """The columns whose heading was read together with a cell above it."""
    hints: dict[str, int] = field(default_factory=dict)
    """For the phase, posture or kind: an unread line that seems to give it."""
    remarks: list[Remark] = field(default_factory=list)
    """The lines above and below the table that were not read."""
    repeated_headers: set[int] = field(default_factory=set)
    """The lines on which the header stands again, where no column names the patient."""
    unread_lines: dict[int, str] = field(default_factory=dict)
    """Lines above the header that were not read, each with what stands for it in a test's part."""
    mark: Mark = "point"
    notes: list[str] = field(default_factory=list)

    def columns(self, *roles: Role) -> list[int]:
        """The positions of the columns that have one of these roles."""
        return [n for n, heading in enumerate(self.headings) if heading.role in roles]

    def label_columns(self) -> dict[str, int]:
        """The position of each label's column, by our name for the label."""
        return {self.headings[column].name: column for column in self.columns("label")}

    def test_columns(self) -> list[int]:
        """The columns that may tell tests apart. Which do is settled once all rows are seen."""
        return [n for n in self.columns("label") if self.headings[n].name in _MAY_NAME_A_TEST]

    def note_repeated_headers(self, lines: Iterable[int]) -> None:
        """Keeps the lines on which the header stands again, unless a column names the patient."""
        if "patient_id" not in self.label_columns():
            self.repeated_headers.update(lines)

    def name_of(self, column: int) -> str:
        """What the option column can call a column: its heading, if that is plain and unique."""
        title = self.titles[column]
        is_unique = fold(title) and [fold(each) for each in self.titles].count(fold(title)) == 1
        return title if is_unique and quoted(title) == f'"{title}"' else f"column {column + 1}"

    def name_of_curve(self, column: int) -> str:
        """What a refusal calls a curve: its number, if the heading may be a person's name or ID.

        Raises MalformedError if the heading is unclear because its encoding is not known.
        """
        check_decoded(self.titles[column])
        is_personal = may_name_a_person(self.titles[column])
        return f"column {column + 1}" if is_personal else self.name_of(column)


def distinct_values(cells: Iterable[str]) -> list[str]:
    """The distinct values among some cells, in order and whatever their case."""
    distinct = dict.fromkeys(cells)
    return list({cell.casefold(): cell for cell in distinct if not is_missing(cell)}.values())
