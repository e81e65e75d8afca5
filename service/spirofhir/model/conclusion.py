"""Makes statements, and derives a conclusion's text, notes, flag and headline from them."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from spirofhir.model import statements as words
from spirofhir.model.challenge_statements import AT_BASELINE
from spirofhir.model.interpretation import (
    Conclusion,
    Interpretation,
    PhaseInterpretation,
    Statement,
    StatementKind,
    flag_of,
    leading_statements,
)
from spirofhir.model.output import Notice
from spirofhir.model.session import InterpretationEdit
from spirofhir.model.terms import UNGRADED_PATTERNS, Flag, Pattern, Phase, Severity

if TYPE_CHECKING:
    from spirofhir.model.result import Result

# What each code means for the conclusion's flag. Any other code has no bearing on it.
_FINDINGS = (
    *("obstruction", "possible_restriction", "possible_mixed", "isolated_low_fev1", "low_value"),
    *("significant_response", "fall_after_bronchodilator"),
    *("central_airway", "fev1_fell", "fvc_fell", "supine_fall"),
    *("challenge_positive", "diluent_response"),
)
# Warnings that the conclusion repeats: first the findings, then the doubts.
FALL_WARNINGS = ("fev1_fell", "fvc_fell")
DOUBT_WARNINGS = (
    *("inconsistent_maneuvers", "stopped_early", "value_left_out", "maneuver_time_apart"),
    *("unlikely_height", "height_outside_reference", "unbelievable_value", "unlikely_value"),
    *("supine_values", "not_withheld", "pre_after_drug", "post_too_soon"),
)
# Known only after the analysis, from the device's log and the patient's other reports.
_RECORD_WARNINGS = ("patient_mismatch", "height_changed")
_RECORD_DOUBTS = ("device_failed", "device_failed_later", *_RECORD_WARNINGS)
_DOUBTS = (
    *DOUBT_WARNINGS,
    *_RECORD_DOUBTS,
    *("not_interpretable", "low_grade", "usable_fvc", "slow_vc"),
    *("unexplained_fall", "low_pef", "low_fev075_ratio", "fev075_rose", "supine_phase"),
    *("fev6_doubtful", "fev6_rose"),
    *("challenge_undecided", "challenge_low_baseline", "not_recovered"),
    *("step_unusable", "step_low_quality", "step_fell", "step_too_high"),
    "step_after_bronchodilator",
    *("interpretation_outdated", "software_differs"),
)
FLAGS: dict[str, Flag] = {
    "normal": "normal",
    **dict.fromkeys(_FINDINGS, "abnormal"),
    **dict.fromkeys(_DOUBTS, "uncertain"),
}
# Doubts about whose values these are, which a reviewer's reading of the values cannot settle.
_OUTLAST_AN_EDIT = (
    "inconsistent_maneuvers",
    "device_failed",
    "device_failed_later",
    "patient_mismatch",
)
# A reviewer's pattern is the baseline's, so the outcome of a challenge goes out beside it.
_CHALLENGE_OUTCOMES = (
    *("challenge_positive", "challenge_negative", "challenge_undecided", "diluent_response"),
)


def state(
    key: str,
    phase: Phase | None = None,
    *,
    kind: StatementKind = "note",
    name_phase: bool = False,
    **slots: object,
) -> Statement:
    """The statement with this key in `WORDINGS`, its slots filled in."""
    wording, code = words.WORDINGS[key], key.partition(".")[0]
    message = wording.sentence.format(**slots)
    if name_phase and phase:
        message = (
            wording.of_phase.format(phase=words.PHASE_NAMES[phase], **slots)
            if wording.of_phase
            else words.IN_PHASE[phase].format(sentence=words.running_on(message))
        )
    label = wording.label and wording.label.format(**slots)
    return Statement(
        code=code, message=message, kind=kind, phase=phase, flag=FLAGS.get(code), label=label
    )


def stating(statement: Statement, pattern: Pattern, severity: Severity | None) -> Statement:
    """The same words as the statement of a pattern, which sets its flag and its label."""
    label = words.pattern_label(pattern, severity)
    coded = {"pattern": pattern, "severity": severity, "flag": FLAGS[pattern], "label": label}
    return statement.model_copy(update=coded)


def at_baseline(statement: Statement) -> Statement:
    """The same statement, said of a challenge's baseline and not of the whole test."""
    message = AT_BASELINE.format(sentence=words.running_on(statement.message))
    return statement.model_copy(update={"message": message})


def text_of(statements: Iterable[Statement]) -> str:
    """The statements as a paragraph."""
    return " ".join(statement.message for statement in statements)


def interpretation_of(
    statements: Sequence[Statement],
    *,
    post: PhaseInterpretation | None = None,
    gold_grade: int | None = None,
    edit: InterpretationEdit | None = None,
) -> Interpretation:
    """The conclusion of the software's statements. With an edit, a person's words go out."""
    pre = next((one for one in statements if one.pattern and one.phase == "pre"), None)
    software = Conclusion(
        pattern=(pre and pre.pattern) or "not_interpretable",
        severity=pre.severity if pre else None,
        text=text_of(statements),
        statements=list(statements),
        flag=flag_of(statements),
        headline=_headline(statements),
    )
    return Interpretation(
        **dict(_edited(software, edit) if edit else software),
        post=post,
        gold_grade=gold_grade,
        notes=[Notice(code=s.code, message=s.message) for s in statements if s.kind == "note"],
        edit=edit,
        software=software if edit else None,
    )


def edit_warnings(reading: Interpretation) -> list[Notice]:
    """Says so if a reviewer's severity does not go out, as its pattern can have none."""
    edit = reading.edit
    if not (edit and edit.severity) or (edit.pattern or reading.pattern) not in UNGRADED_PATTERNS:
        return []
    return [Notice(code="severity_left_out", message=words.SEVERITY_LEFT_OUT)]


def without_stray_severity(result: "Result") -> "Result":
    """Leaves out, with a warning, a severity that release 0.1.0 issued beside a normal pattern."""
    reading = result.interpretation
    if not reading.severity or reading.pattern not in UNGRADED_PATTERNS:
        return result
    ungraded = reading.model_copy(update={"severity": None})
    return result.model_copy(
        update={"interpretation": ungraded, "warnings": result.warnings + edit_warnings(reading)}
    )


def record_doubts(result: "Result") -> list[Statement]:
    """What the device's log and the patient's other reports hold against a result."""
    holds = {
        "device_failed": result.calibration.status == "failed",
        "device_failed_later": bool(result.calibration.later_failed_checks),
        **{code: any(each.code == code for each in result.warnings) for code in _RECORD_WARNINGS},
    }
    return [state(code) for code in _RECORD_DOUBTS if holds[code]]


def with_record_doubts(result: "Result") -> "Result":
    """Brings the conclusion into line with a `calibration` or `warnings` set after the analysis."""
    reading, doubts = result.interpretation, record_doubts(result)
    before = (reading.software or reading).statements
    if [one.code for one in before if one.code in _RECORD_DOUBTS] == [one.code for one in doubts]:
        return result
    statements = [one for one in before if one.code not in _RECORD_DOUBTS]
    if flag_of(statements) == "normal":
        statements = _normal_reworded(statements, doubted=bool(doubts))
    statements += doubts
    revised = interpretation_of(
        statements, post=reading.post, gold_grade=reading.gold_grade, edit=reading.edit
    )
    return result.model_copy(update={"interpretation": revised})


def _normal_reworded(statements: list[Statement], *, doubted: bool) -> list[Statement]:
    """A normal test's statements, which call it normal outright only while there is no doubt."""
    phases = {one.phase for one in statements if one.pattern}
    is_challenge = any(one.kind == "challenge" for one in statements)

    def reworded(phase: Phase | None) -> Statement:
        outright = "normal.unchanged" if phase == "post" and "pre" in phases else "normal"
        key = "normal.as_recorded" if doubted else outright
        said = state(key, phase, kind="pattern", name_phase="post" in phases)
        return stating(at_baseline(said) if is_challenge else said, "normal", None)

    return [reworded(one.phase) if one.pattern else one for one in statements]


def _headline(statements: Sequence[Statement]) -> str:
    leading = leading_statements(statements)
    two_phases = len({one.phase for one in leading if one.pattern}) > 1
    labels = [
        words.PHASE_LABELS[one.phase].format(label=words.running_on(one.label or ""))
        if two_phases and one.pattern and one.phase
        else one.label or ""
        for one in leading
    ]
    headline = words.HEADLINE_SEPARATOR.join(dict.fromkeys(labels))
    doubts_alone = all(
        one.flag == "uncertain" and one.kind in ("note", "response", "challenge") for one in leading
    )
    if doubts_alone:
        return words.UNCERTAIN_LABEL.format(label=words.running_on(headline))
    return headline


def _edited(software: Conclusion, edit: InterpretationEdit) -> Conclusion:
    # A "normal" that was written for other values does not hide the pattern that these have.
    superseded = (
        edit.outdated
        and edit.pattern in UNGRADED_PATTERNS
        and FLAGS[software.pattern] == "abnormal"
    )
    given = None if superseded else edit.pattern
    pattern = given or software.pattern
    severity = None if edit.pattern in UNGRADED_PATTERNS else edit.severity
    if not given:
        severity = severity or software.severity
    if pattern in UNGRADED_PATTERNS:
        severity = None
    # We cannot read the words, so without a pattern that is up to date they are never normal,
    # and do not clear what the software found.
    unsettled: Flag = "abnormal" if software.flag == "abnormal" else "uncertain"
    own = state("edited", kind="edit", text=edit.text)
    own = stating(own, given, severity) if given else own.model_copy(update={"flag": unsettled})
    if edit.outdated and edit.pattern in UNGRADED_PATTERNS:
        own = own.model_copy(update={"label": None})
    statements = [own]
    if edit.outdated:
        statements.append(state("interpretation_outdated").model_copy(update={"flag": unsettled}))
        # A normal phase is named only to tell it from an abnormal one.
        named = any(one.pattern and one.flag == "abnormal" for one in software.statements)
        statements += [
            one for one in software.statements if one.flag and (named or one.flag != "normal")
        ]
    else:
        if given and _differs_after_baseline(given, software.statements):
            statements.append(state("software_differs", "post"))
        statements += [
            one
            for one in software.statements
            if one.code in (*_CHALLENGE_OUTCOMES, *_OUTLAST_AN_EDIT)
        ]
    return Conclusion(
        pattern=pattern,
        severity=severity,
        text=edit.text,
        statements=statements,
        flag=flag_of(statements),
        headline=_headline(statements),
    )


def _differs_after_baseline(pattern: Pattern, statements: Sequence[Statement]) -> bool:
    """An edit's pattern replaces that of the pre phase, so `post` and the response still go out."""
    after = [one for one in statements if one.flag == "abnormal" and one.phase == "post"]
    if FLAGS[pattern] != "abnormal":
        return bool(after)
    has_baseline = any(one.pattern and one.phase == "pre" for one in statements)
    return has_baseline and any(one.pattern not in (None, pattern) for one in after)
