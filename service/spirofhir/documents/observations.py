"""A Result as one list of coded observations, which FHIR, CDA and HL7 v2 all send."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Literal

from spirofhir.documents import rounding, wording
from spirofhir.documents.challenge_observations import challenge_observations
from spirofhir.documents.coded import OVERRULED, Observation, Value, answer, stated
from spirofhir.documents.conclusion import conclusion_codes, pattern_flag
from spirofhir.documents.table import core_indices, maneuver_indices
from spirofhir.documents.wording.optional_rows import lung_age_text
from spirofhir.model.computed_once import computed_once
from spirofhir.model.result import (
    Change,
    IndexResult,
    ManeuverResult,
    PhaseInterpretation,
    PhaseResult,
    Repeatability,
    Result,
)
from spirofhir.model.terms import INDEX_UNITS, RATIO, Phase
from spirofhir.terminology import ANSWERS, PHASES, RECOVERY, concept, index_concept

Section = Literal["results", "assessment", "procedure"]

_CORE = ("fvc", "fev1", "fev1_fvc")
# Their scores also go out alone, since a FHIR receiver may drop components.
_SCORED_ALONE = frozenset((*_CORE, "fev075", "fev075_fvc"))
_RESPONDING = ("fev1", "fvc", "fev075", "fev05")
_MANEUVER_VALUES = (
    *(*_CORE, "fev6", "fev1_fev6", "fev075", "pef", "fet", "fivc", "bev"),
    *("vc", "ic", "erv", "mvv"),
)
_MANEUVER_STATUSES = {
    "status": "maneuver-status",
    "fev1_status": "maneuver-fev1",
    "fvc_status": "maneuver-fvc",
    "fev075_status": "maneuver-fev075",
}
_UNTIMED = "{phase}. Its own time was not recorded, so it has the time of the test."
_NO_PRE = "The test has no pre-bronchodilator maneuver."


@computed_once
def observations_of(result: Result) -> dict[Section, list[Observation]]:
    """Lists by section everything in a Result that the formats have no header field for."""
    paired = "post" in result.phases or result.bronchodilator_given is not None
    results: list[Observation] = []
    for name, phase in sorted(result.phases.items(), key=lambda item: PHASES.index(item[0])):
        # A challenge's baseline is coded as a test without a bronchodilator is.
        phased = name == "post" if result.challenge else paired
        results += _indices(result, name, phase, phased)
        results += _quality(result, name, phase, phased)
    response = list(_response(result))
    assessment = stated([*_interpretation(result), *_remarks(result)])
    _time_post_phase(result, [o for o in (*results, *assessment) if o.phase == "post"] + response)
    results += response
    results += challenge_observations(result)
    results += (_maneuver(result, maneuver) for maneuver in result.maneuvers)
    return {
        "results": results,
        "assessment": assessment,
        "procedure": stated([*_person(result), *_circumstances(result), *_calibration(result)]),
    }


def coded_phase(result: Result, phase: str) -> str:
    """Gives the phase that a value is coded under: a challenge's post phase is its recovery."""
    return RECOVERY if result.challenge and phase == "post" else phase


def _time_post_phase(result: Result, observations: list[Observation]) -> None:
    """The phase's time is that of its first timed maneuver. None is ever estimated."""
    times = (m.performed_at for m in result.maneuvers if m.phase == "post" and m.performed_at)
    at = min(times, default=None)
    untimed = _UNTIMED.format(phase=ANSWERS[coded_phase(result, "post")].text)
    for one in observations:
        for each in (one, *one.parts):
            each.at = at
        if at is None and one.phase and one.index and "pre" in result.phases:
            one.notes = [*one.notes, untimed]


def _in_coded_unit(index: str, value: float | None) -> Decimal | None:
    if value is None:
        return None
    if INDEX_UNITS[index] == RATIO:
        return rounding.ratio_percent(index, value)
    return rounding.index_value(index, value)


def _tenths(value: float | None) -> Decimal | None:
    return None if value is None else rounding.demographic(value)


def _indices(result: Result, name: str, phase: PhaseResult, phased: bool) -> Iterator[Observation]:
    forced = any(m.kind == "fvc" and m.phase == name for m in result.maneuvers)
    coded = coded_phase(result, name)
    # The core indices are always sent, if only to say that they could not be had.
    fev1_alone = coded == RECOVERY and "fvc" not in phase.sent_grades
    shown = core_indices(result)
    core = ("fev1",) if fev1_alone else (*_CORE, *shown)
    for index in dict.fromkeys([*(core if forced else ()), *phase.indices]):
        # Where FEV6 stands in for FVC, the table has no row of FVC to point to.
        row = index if index in phase.indices or index in shown else None
        one = Observation(index_concept(index, "value", coded, phased), None, 0, name, row)
        if scored := phase.indices.get(index):
            one.value = _in_coded_unit(index, scored.value)
            one.notes = _index_notes(index, scored)
            if scored.predicted is not None:
                one.low = _in_coded_unit(index, scored.lln)
                one.flag = None if scored.low is None else "low" if scored.low else "normal"
                source = scored.reference or result.reference
                one.equations = result.rules.references.get(source, source)
                one.parts = _scores(index, coded, phased, scored, one)
        yield one


def _index_notes(index: str, scored: IndexResult) -> list[str]:
    notes = ["From a maneuver that was usable but not acceptable."] * (scored.status == "usable")
    # Most indices are in no set at all, which needs no note.
    return [*notes, scored.reason] if scored.reason and index in _CORE else notes


def _scores(
    index: str, phase: str, phased: bool, scored: IndexResult, value: Observation
) -> list[Observation]:
    percent, z = scored.percent_predicted, scored.z
    numbers = {
        "pred": _in_coded_unit(index, scored.predicted),
        "uln": _in_coded_unit(index, scored.uln),
        "pct": None if percent is None else rounding.percent_predicted(percent),
        "z": None if z is None else rounding.z_score(z),
    }
    return [
        Observation(
            index_concept(index, aspect, phase, phased),
            number,
            phase=value.phase,
            index=index,
            flag=value.flag if aspect == "z" else None,
            alone=aspect in ("pct", "z") and index in _SCORED_ALONE,
            derived_from=(value.key,),
        )
        for aspect, number in numbers.items()
        if number is not None
    ]


def _quality(result: Result, name: str, phase: PhaseResult, phased: bool) -> Iterator[Observation]:
    coded, advice = coded_phase(result, name), wording.shows_advice(result)
    for index, grade in phase.sent_grades.items():
        graded = index_concept(index, "grade", coded, phased)
        yield Observation(graded, answer(grade), phase=name, absent="not_applicable")
    # As with its value, an index that was not sent keeps its code, if only to say so.
    counted = phase.sent_repeatability if coded == RECOVERY else phase.repeatability
    for index, counts in counted.items():
        yield _repeatability(index, name, coded, phased, counts)
    if phase.advice:
        # The code stays when the words go, or signing would withdraw it as an error.
        action, notes = answer(phase.advice.action), [phase.advice.message] if advice else []
        yield Observation(concept("advice", name), action, phase=name, notes=notes)


def _repeatability(
    index: str, phase: str, coded: str, phased: bool, counts: Repeatability
) -> Observation:
    numbers = {
        "nacc": Decimal(counts.acceptable),
        "nuse": Decimal(counts.usable),
        "gap": None if counts.gap is None else rounding.gap(index, counts.gap),
        "limit": None if counts.limit is None else rounding.gap(index, counts.limit),
    }
    parts = [
        Observation(index_concept(index, aspect, coded, phased), number, phase=phase)
        for aspect, number in numbers.items()
        if number is not None
    ]
    verdict, repeatable = index_concept(index, "rep", coded, phased), answer(counts.repeatable)
    return Observation(verdict, repeatable, phase=phase, absent="not_applicable", parts=parts)


def _response(result: Result) -> Iterator[Observation]:
    if (response := result.bronchodilator) is None:
        return
    sources: list[str] = []
    for index in _RESPONDING:
        if change := getattr(response, index):
            pair = [index_concept(index, "value", phase).code for phase in PHASES]
            sources += pair
            yield from _changes(index, change, pair)
    yield Observation(
        concept("response"),
        answer(response.significant),
        absent="not_applicable",
        parts=stated([Observation(concept("response-extent"), answer(response.extent))]),
        derived_from=sources,
        notes=[response.text, response.criterion],
    )


def _changes(index: str, change: Change, pair: list[str]) -> Iterator[Observation]:
    of_predicted = change.percent_of_predicted
    values: dict[str, Value] = {
        "chg": rounding.change_liters(change.change_l),
        "chgbase": rounding.change_percent(change.percent_of_baseline),
        "chgpred": None if of_predicted is None else rounding.change_percent(of_predicted),
        "chgsig": answer(change.significant),
    }
    for aspect, value in values.items():
        if value is not None:
            changed = index_concept(index, aspect, "post")
            yield Observation(changed, value, index=index, derived_from=pair)


def _maneuver(result: Result, maneuver: ManeuverResult) -> Observation:
    """Its numbers are text, so that no receiver can file one maneuver's as the reported values."""
    number, row = maneuver.number, f"maneuver-{maneuver.number}"
    summary = wording.joined(
        [
            f"{wording.KIND_LABELS[maneuver.kind]} {number}",
            wording.maneuver_phase(result.challenge, maneuver),
            maneuver.posture,
            maneuver.source == "values" and "values only (no curve was seen)",
            maneuver.eofe and f"end: {wording.EOFE_LABELS[maneuver.eofe].lower()}",
        ]
    )
    notes = wording.maneuver_notes(maneuver, result.challenge, advice=wording.shows_advice(result))
    indices = maneuver_indices(result, _MANEUVER_VALUES)
    shown = {i: maneuver.values[i] for i in indices if i in maneuver.values}
    parts = [
        Observation(concept(code), ANSWERS[status], number)
        for field, code in _MANEUVER_STATUSES.items()
        if (status := getattr(maneuver, field))
    ]
    return Observation(
        concept("maneuver"),
        wording.joined([summary, wording.value_list(shown)], ". "),
        number,
        parts=parts,
        notes=[f"{fact.label}: {fact.text}" for fact in notes],
        at=maneuver.performed_at,
        row=row,
    )


def _patterns(result: Result) -> Iterator[Observation]:
    reading, edit = result.interpretation, result.interpretation.edit
    found: dict[Phase, PhaseInterpretation] = {"pre": reading}
    if reading.post:
        found["post"] = reading.post
    if reading.post and "pre" not in result.phases:
        found = {"post": reading if edit and edit.pattern else reading.post}
        # It has no flag, since a phase that was not done casts no doubt.
        absent = ANSWERS["not_interpretable"]
        yield Observation(concept("pattern", "pre"), absent, phase="pre", notes=[_NO_PRE])
    for name, one in found.items():
        notes = [OVERRULED] if edit and not (edit.pattern and one is reading) else []
        if one.pattern == "normal" and reading.flag != "normal":
            notes.append(f"This phase's pattern alone. The conclusion is: {reading.headline}.")
        flag = pattern_flag(reading, name, one.pattern)
        pattern, severity = concept("pattern", name), concept("severity", name)
        yield Observation(pattern, ANSWERS[one.pattern], phase=name, flag=flag, notes=notes)
        yield Observation(severity, answer(one.severity), phase=name)


def _interpretation(result: Result) -> Iterator[Observation]:
    reading = result.interpretation
    yield Observation(concept("headline"), reading.headline, flag=reading.flag)
    for number, code in enumerate(conclusion_codes(reading), 1):
        # HL7 v2 sends a code's own name alone, which does not give its phase.
        named = [] if code.text == code.local.display else [code.text]
        yield Observation(concept("conclusion-code"), code, number, notes=named)
    yield from _patterns(result)
    if reading.gold_grade:
        yield Observation(concept("gold-grade"), ANSWERS[f"gold_{reading.gold_grade}"])
    yield from _optional_rows(result)
    edits = []
    if edit := reading.edit:
        who = wording.joined(["Edited by", edit.by, edit.at and wording.moment(edit.at)], " ")
        edits.append(wording.joined([who, edit.reason], ": "))
    text = wording.conclusion_text(reading)
    yield Observation(concept("conclusion"), text, flag=reading.flag, notes=edits)
    if reading.software:
        yield Observation(concept("software-conclusion"), reading.software.text)
    if change := result.posture_change:
        volumes = {"fvc-seated": change.seated_fvc_l, "fvc-supine": change.supine_fvc_l}
        parts = [Observation(concept(c), _in_coded_unit("fvc", v)) for c, v in volumes.items()]
        fall = rounding.change_percent(change.fall_percent)
        yield Observation(concept("supine-fall"), fall, parts=parts, notes=[change.text])


def _optional_rows(result: Result) -> Iterator[Observation]:
    if result.star_stage:
        yield Observation(concept("star-stage"), ANSWERS[f"star_{result.star_stage}"])
    if (age := result.lung_age) and age.bound:
        # As a number, a receiver would file the bound as the age itself.
        yield Observation(concept("lung-age-bound"), lung_age_text(age))
    elif age:
        yield Observation(concept("lung-age"), Decimal(age.years))


def _remarks(result: Result) -> Iterator[Observation]:
    lists: dict[str, Sequence[Value]] = {
        "caution": result.interpretation.notes,
        "warning": result.warnings,
        "contraindication": result.contraindications,
        "coded-comment": result.coded_comments,
        "revision": [wording.revision_fact(revision).text for revision in result.history],
    }
    yield Observation(concept("comments"), result.comments)
    for code, values in lists.items():
        yield from (Observation(concept(code), value, n) for n, value in enumerate(values, 1))
    if result.signature:
        yield Observation(concept("signature"), wording.signature_fact(result).text)


def _person(result: Result) -> Iterator[Observation]:
    patient, height, smoking = result.patient, result.height, result.patient.smoking
    # An estimate never goes out under LOINC's codes, where it would enter a growth chart.
    estimated = height is not None and height.source != "measured"
    if height and estimated:
        note = f"Estimated from {wording.plain(height.source).lower()}."
        yield Observation(concept("height-estimated"), _tenths(height.cm), notes=[note])
    values: dict[str, Value] = {
        "age": _tenths(result.age_years),
        "sex": answer(patient.sex),
        "gender-identity": patient.gender_identity,
        "ethnicity": answer(patient.ethnicity),
        "height": _tenths(patient.height_cm),
        "arm-span": _tenths(patient.arm_span_cm),
        "ulna-length": _tenths(patient.ulna_length_cm),
        "weight": _tenths(patient.weight_kg),
        "bmi-estimated" if estimated else "bmi": _tenths(result.bmi_kg_m2),
        "smoking": answer(smoking.status if smoking else None),
        "pack-years": _tenths(smoking.pack_years if smoking else None),
    }
    yield from _named(values)


def _named(values: dict[str, Value]) -> Iterator[Observation]:
    return (Observation(concept(code), v) for code, v in values.items() if v is not None)


def _circumstances(result: Result) -> Iterator[Observation]:
    values: dict[str, Value] = {
        "posture": answer(result.posture),
        "indication": result.indication,
        "referrer": wording.provider_text(result) or None,
        "operator": result.operator,
        "site": result.site,
        "reference": result.rules.references.get(result.reference, result.reference),
        "device-grade": result.device_grade,
        "bronchodilator": wording.bronchodilator_text(result) or None,
        "medication": wording.medication_text(result) or None,
        "guideline": wording.rules_text(result),
        "device": wording.device_text(result) or None,
    }
    if air := result.ambient:
        values["temperature"] = _tenths(air.temperature_c)
        for code, value in (("pressure", air.pressure_hpa), ("humidity", air.humidity_pct)):
            values[code] = None if value is None else rounding.rounded(value, 0)
    return _named(values)


def _calibration(result: Result) -> Iterator[Observation]:
    stamp, last = result.calibration, result.calibration.last_verification
    flag = "abnormal" if wording.calibration_fact(result).alert else None
    yield Observation(
        concept("calibration"), ANSWERS[stamp.status], flag=flag, notes=[stamp.message]
    )
    if last is None:
        return
    error = last.largest_error_pct
    values: dict[str, Value] = {
        "verification-time": last.performed_at,
        "syringe-volume": _in_coded_unit("fvc", last.syringe_volume_l),
        "verification-error": None if error is None else rounding.change_percent(error),
    }
    yield Observation(
        concept("verification"),
        ANSWERS["passed" if last.passed else "failed"],
        parts=list(_named(values)),
        notes=[f"Quality record {last.record_id}."],
    )
