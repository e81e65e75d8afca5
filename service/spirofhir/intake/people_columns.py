"""Tells from the headings of a table of people what each column holds."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from spirofhir.intake.column_roles import IGNORE, PHASES, ColumnRoles, quoted, way_out
from spirofhir.intake.curves.headings import label_named
from spirofhir.intake.curves.labels import CENTIMETERS, SEX_TABLES
from spirofhir.intake.names import fold, mapping, our_name
from spirofhir.intake.qualifiers import meanings_in, names_a_challenge, read_result_name
from spirofhir.model.errors import InputError
from spirofhir.model.terms import INDEX_UNITS, RATIOS
from spirofhir.reference.words import index_key

YEARS = {"age_years": 1.0, "age_months": 1 / 12}
PERSON_LABELS = (*SEX_TABLES, *CENTIMETERS, *YEARS, "age_unit", "ethnicity")
_OWN_COLUMNS = ("reference", "index", "measured")
# https://wwwn.cdc.gov/Nchs/Nhanes/2011-2012/SPX_G.htm: SPXN is the baseline test and SPXB the one
# after a bronchodilator, in mL and mL/s.
_NHANES_ENDINGS = {"fev1": "fev1", "fvc": "fvc", "fev5": "fev05", "fev7": "fev075"}
_NHANES_ENDINGS |= {"fev3": "fev3", "fev6": "fev6", "pef": "pef", "f257": "fef25_75"}
_NHANES_PHASES = {"spxn": "pre", "spxb": "post"}
EXAM_AGE = "exam_age_months"
# NHANES's age at the examination, in 2007-2010 and in 2011-2012. RIDAGEYR is in completed years.
_EXAM_AGES = ("ridageex", "ridexagm")
# Headings that imply a coding, the preferred one first.
_CODED_ETHNICITIES = {"ethnic": "gli", "ridreth3": "nhanes", "ridreth1": "nhanes"}
# The GLI calculator joins the parts of a name.
_JOINED = {"fev1fvc": "fev1_fvc", "fev075fvc": "fev075_fvc", "fef2575": "fef25_75"}
_NEEDED = {"sex": tuple(SEX_TABLES), "age_years": tuple(YEARS), "height_cm": tuple(CENTIMETERS)}
_UNIT_AT_END = re.compile(
    r"(.+?)[\s_(\[,]+(m?l(?:[/_](?:s|sec|min))?|lit(?:re|er)s?|%)[)\]]?", re.IGNORECASE
)
# The unit may also stand before the phase, as in "FEV1 (L) pre".
_UNIT_WITHIN = re.compile(
    r"(.+?)[\s_(\[]+(m?l(?:[/_](?:s|sec|min))?)[\s_)\]]+([^\W\d_]{3}.*)", re.IGNORECASE
)
_SYMBOL_AT_END = re.compile(r"(?<=[^\s_(\[])[\s_(\[]+(m?l([/_](s|min))?|%)[)\]]?$", re.IGNORECASE)
_LONGEST_HEADING = 120
_SPIROMETRY = re.compile(r"fev(?!er)|fvc|(?<![a-z])(?:pef|[fm]ef|vems|cvf)", re.IGNORECASE)
_MEASUREMENT_ROLES = {
    f"{phase}_{index}{unit}".lstrip("_"): f"{phase} {index}{unit}".strip()
    for index, ours in INDEX_UNITS.items()
    for phase in ("", *PHASES)
    for unit in ("", *{"L": ["_ml"], "1": ["_percent"], "L/s": ["_l_min"]}.get(ours, []))
}


@dataclass(frozen=True)
class Column:
    """A column that is read."""

    position: int
    name: str
    """A label such as `sex` or `height_in`, or an index."""
    factor: float = 1.0
    """Converts its numbers to our unit."""
    phase: str | None = None
    coding: str | None = None
    """The coding of ethnicity that its heading implies."""
    bare: bool = False
    """Its heading is a main spelling, with at most a unit's symbol, as release 0.1.0 read them."""

    @property
    def key(self) -> str:
        """Its name among the numbers of a Block: `fev1`, or `post_fev1`."""
        return f"{self.phase}_{self.name}" if self.phase else self.name


def roles_given(assignments: Iterable[str]) -> ColumnRoles:
    """Reads the option `column` for a table of people."""
    assignments = list(assignments)
    # Every phase and unit of an index is a role too, which would swamp the list in a refusal.
    words = {fold(assignment.rpartition("=")[2]) for assignment in assignments}
    qualified = [r for r in _MEASUREMENT_ROLES if fold(r) in words and r not in INDEX_UNITS]
    roles = (IGNORE, *PHASES, *PERSON_LABELS, *_OWN_COLUMNS, *INDEX_UNITS, *qualified)
    return ColumnRoles(assignments, roles)


def count_labels(cells: Sequence[str], roles: ColumnRoles) -> int:
    """How many facts about a person a row would name, if it were the header."""
    names = {roles.role_of(cell) or _label(cell) for cell in cells[:1000]}
    return len(names.intersection(PERSON_LABELS))


def read_columns(
    header: Sequence[str], roles: ColumnRoles, indices: Collection[str] = ()
) -> tuple[list[Column], list[int]]:
    """Finds the columns to read, and the positions of those that are to be ignored.

    Of NHANES's measurements, FEV1, FVC and those that `indices` need are read.
    """
    roles.check_all_found(header)
    given = roles.of_header(header)
    found = [
        column
        for position, (heading, role) in enumerate(zip(header, given, strict=True))
        if role != IGNORE and (column := _column(position, heading.strip(), role))
    ]
    columns = _without_repeats(found, header, given)
    free = {fold(h): n for n, (h, role) in enumerate(zip(header, given, strict=True)) if not role}
    columns += _survey_columns(free, columns, given, indices)
    names = {column.name for column in columns}
    if lacking := [name for name, forms in _NEEDED.items() if names.isdisjoint(forms)]:
        raise InputError(
            f"The table needs a column named {' and one named '.join(lacking)}. If it has another"
            f" heading, {way_out('HEADING', lacking[0])}"
            + (". NHANES has these in its DEMO and BMX files: name them too" * ("seqn" in free))
        )
    if "measured" not in names and not names.isdisjoint(INDEX_UNITS):
        columns = [column for column in columns if column.name != "index"]
    keys = {column.key for column in columns}
    # Without a second phase, pre values are the table's values.
    if not any(c.phase == "post" or (c.phase and c.name in keys) for c in columns):
        columns = [replace(column, phase=None) for column in columns]
    return columns, [position for position, role in enumerate(given) if role == IGNORE]


def _survey_columns(
    free: dict[str, int], columns: list[Column], given: list[str | None], indices: Collection[str]
) -> list[Column]:
    """Columns under the names of NHANES and the GLI calculator, where no other serves."""
    names, found = {column.name for column in columns}, []
    coded = [name for name in _CODED_ETHNICITIES if name in free]
    if coded and "ethnicity" not in names:
        found.append(Column(free[coded[0]], "ethnicity", coding=_CODED_ETHNICITIES[coded[0]]))
    if any(c.position == free.get("ridageyr") for c in columns) and not YEARS.keys() & set(given):
        found += [Column(free[name], EXAM_AGE, 1 / 12) for name in _EXAM_AGES if name in free]
    if names.isdisjoint((*INDEX_UNITS, "measured")):
        wanted = {"fev1", "fvc", *(part for i in indices for part in RATIOS.get(i, (i,)))}
        found += [
            Column(free[start + ending], index, 1 / 1000, phase)
            for start, phase in _NHANES_PHASES.items()
            for ending, index in _NHANES_ENDINGS.items()
            if start + ending in free and index in wanted
        ]
    return found


def looks_measured(heading: str) -> bool:
    """Whether a heading may be that of measured values, rather than of scores or other facts."""
    derived = "%" in heading or not {"predicted", "derived"}.isdisjoint(meanings_in(heading))
    names_an_index = _SPIROMETRY.search(heading) or read_result_name(heading, _index_named)
    return fold(heading) == "measured" or (bool(names_an_index) and not derived)


def _without_repeats(
    found: list[Column], header: Sequence[str], given: list[str | None]
) -> list[Column]:
    """A column that was given its role goes first, then an age in years or a bare heading.

    Two rivals that are not bare are both left unread, if the table can be scored without them.
    """

    def rank(column: Column) -> tuple[bool, bool, bool]:
        qualified = "measured" in meanings_in(header[column.position])
        lesser = (qualified and column.name in INDEX_UNITS) or column.name == "age_months"
        return not given[column.position], lesser, not (column.bare or given[column.position])

    has_values = any(c.bare and c.name in (*INDEX_UNITS, "measured") for c in found)
    kept: dict[str, Column] = {}
    unclear = set()
    for column in sorted(found, key=rank):
        key = next((name for name, forms in _NEEDED.items() if column.name in forms), column.key)
        first = kept.setdefault(key, column)
        if first is column or rank(first) != rank(column):
            continue
        is_optional = key == "ethnicity" or (has_values and column.name in INDEX_UNITS)
        if is_optional and not (column.bare or given[column.position]):
            unclear.add(first)
        else:
            one, other = header[first.position], header[column.position]
            raise InputError(
                f"Two columns both give {key}, {quoted(one)} and {quoted(other)}: rename one, or"
                f" {way_out(f'column {column.position + 1}', *_other_roles(column))}."
                f" The other is column {first.position + 1}",
                path="header",
            )
    return sorted(set(kept.values()) - unclear, key=lambda column: column.position)


def _other_roles(column: Column) -> tuple[str, ...]:
    may_be_post = column.name in INDEX_UNITS and not column.phase
    return ("post", IGNORE) if may_be_post else (IGNORE,)


def _label(heading: str) -> str | None:
    return label_named(heading) or our_name(heading, "tables", "people")


def _column(position: int, heading: str, role: str | None) -> Column | None:
    label = role or _label(heading)
    bare = our_name(heading, "tables", "labels") == label
    if label == "ethnicity":
        return Column(position, label, coding=_CODED_ETHNICITIES.get(fold(heading)), bare=bare)
    if label and label in PERSON_LABELS:
        return Column(position, label, (CENTIMETERS | YEARS).get(label, 1.0), bare=bare)
    if (own := role or fold(heading)) in _OWN_COLUMNS:
        return Column(position, own, bare=True)
    name, unit = _name_and_unit(heading)
    if role in _MEASUREMENT_ROLES:
        name, stated = _name_and_unit(_MEASUREMENT_ROLES[role].replace("_percent", " %"))
        unit = stated or unit
    read = read_result_name(name, _index_named)
    if read is None or (not role and (read.others or names_a_challenge(heading))):
        if role:
            raise InputError(
                f"{quoted(heading)} names no index: {way_out(heading, f'{role}_fev1')}",
                path="column",
            )
        return None
    # "FEV1 %" is a percentage of predicted, and no measured value.
    divisor = mapping("indices")["units"].get(INDEX_UNITS[read.key], {}).get(unit) if unit else 1
    if not divisor:
        if role:
            raise InputError(f"The unit of {quoted(heading)} does not fit its index", path="column")
        return None
    phase, name = role if role in PHASES else read.phase, _SYMBOL_AT_END.sub("", heading)
    bare = not phase and bool(index_key(name) or our_name(name, "indices", "indices"))
    return Column(position, read.key, 1 / divisor, phase, bare=bare)


def _name_and_unit(heading: str) -> tuple[str, str | None]:
    if len(heading) > _LONGEST_HEADING:
        return "", None
    found = _UNIT_AT_END.fullmatch(heading) or _UNIT_WITHIN.fullmatch(heading)
    if not found:
        return heading, None
    name, unit, *rest = found.groups()
    unit = unit.lower().replace("_", "/")
    return " ".join([name, *rest]), "l" if unit.startswith("lit") else unit


def _index_named(text: str) -> str | None:
    if fold(text) in ("fev1%fvc", "vems/cvf", "vef1/cvf", "fev1/cvf"):
        return "fev1_fvc"
    return index_key(text) or _JOINED.get(fold(text)) or our_name(text, "indices", "indices")
