"""The types of a report's conclusion. `conclusion.py` derives one from its statements."""

from collections.abc import Sequence
from typing import Literal

from spirofhir.model.fields import empty_list
from spirofhir.model.output import Notice, Output
from spirofhir.model.session import InterpretationEdit
from spirofhir.model.terms import Flag, Pattern, Phase, Severity

StatementKind = Literal["pattern", "response", "challenge", "note", "edit"]


class Statement(Notice):
    """One coded part of a conclusion."""

    kind: StatementKind = "note"
    """`pattern` covers a phase's pattern and the remarks on it; `edit` is a person's text."""
    phase: Phase | None = None
    """Null for what concerns the whole test."""
    flag: Flag | None = None
    """Null for a remark that has no bearing on the conclusion's flag."""
    pattern: Pattern | None = None
    """The pattern that it states, if it states one."""
    severity: Severity | None = None
    """The severity of that pattern, if it is graded."""
    label: str | None = None
    """Its words in the headline. Null for a statement that stays out of it."""


class PhaseInterpretation(Output):
    """The reading of one phase."""

    pattern: Pattern
    """The ventilatory pattern."""
    severity: Severity | None = None
    """The severity of the pattern, graded on FEV1. Null if it has none."""
    text: str
    """The reading in sentences."""


class Conclusion(PhaseInterpretation):
    """`pattern` and `severity` describe the pre phase; the other fields cover the whole test."""

    statements: list[Statement] = empty_list()
    """What the text, the flag and the headline derive from."""
    flag: Flag = "uncertain"
    """`abnormal` if any statement is; else `uncertain` if any is; else `normal`."""
    headline: str = ""
    """The conclusion in one line."""

    @property
    def leading(self) -> list[Statement]:
        """The statements that the headline is made of, and that a document gives as codes."""
        return leading_statements(self.statements)


class Interpretation(Conclusion):
    """The conclusion that goes out. `pattern` and `severity` describe the pre phase."""

    post: PhaseInterpretation | None = None
    """The reading of the post-bronchodilator phase, if there is one."""
    gold_grade: int | None = None
    """GOLD grade 1 to 4, for an adult whose post FEV1/FVC is under 0.70."""
    notes: list[Notice] = empty_list()
    """The cautions and remarks within the software's `text`, each with its code."""
    edit: InterpretationEdit | None = None
    """The reviewer's interpretation, if it replaces the software's."""
    software: Conclusion | None = None
    """What the software said, when a person has edited it."""


def flag_of(statements: Sequence[Statement]) -> Flag:
    """The flag of a whole conclusion. It is normal only if a statement says so."""
    flags = {statement.flag for statement in statements}
    if "abnormal" in flags:
        return "abnormal"
    return "normal" if "normal" in flags and "uncertain" not in flags else "uncertain"


def leading_statements(statements: Sequence[Statement]) -> list[Statement]:
    """Those with a label, the patterns first.

    Normal patterns alone never lead a conclusion that is not normal.
    """
    labeled = sorted((one for one in statements if one.label), key=lambda one: not one.pattern)
    patterns = {statement.pattern for statement in labeled} - {None}
    if patterns != {"normal"} or flag_of(statements) == "normal":
        return labeled
    return [statement for statement in labeled if statement.flag in ("abnormal", "uncertain")]
