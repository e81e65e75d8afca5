"""Statements, and the doubts that are known only after the analysis."""

from string import Formatter

import pytest

from spirofhir.documents.conclusion import conclusion_codes
from spirofhir.documents.wording import conclusion_text
from spirofhir.model.conclusion import FLAGS, with_record_doubts
from spirofhir.model.result import Calibration, FailedCheck, Notice
from spirofhir.model.statements import PATTERN_LABELS, WORDINGS
from tests.support.conclusions import KNOWN, assert_coherent
from tests.support.rules import START, analyze, codes, three

LEAK = FailedCheck(record_id="leak-1", kind="leak_test", performed_at=START)
DOUBTS = {
    "device_failed": {"calibration": Calibration(status="failed")},
    "device_failed_later": {
        "calibration": Calibration(status="verified", later_failed_checks=[LEAK])
    },
    "patient_mismatch": {"warnings": [Notice(code="patient_mismatch", message="Another sex.")]},
}


@pytest.mark.parametrize("code", DOUBTS)
@pytest.mark.parametrize(
    "name",
    ["normal", "no_response", "post_only_normal", "obstruction", "obstruction_called_normal"],
)
def test_a_late_doubt_enters_the_conclusion_and_leaves_it_again(name, code):
    maneuvers, fields, flag, _ = KNOWN[name]
    clean = analyze(maneuvers, **fields)
    doubted = with_record_doubts(clean.model_copy(update=DOUBTS[code]))
    reading = doubted.interpretation
    assert reading.flag == ("abnormal" if flag == "abnormal" else "uncertain")
    assert code in codes(reading.leading) and code in codes(reading.notes)
    assert reading.notes[-1].message in (reading.software or reading).text
    assert "spirometry" not in (reading.software or reading).text.lower()
    assert_coherent(reading)
    assert with_record_doubts(doubted) == doubted
    cleared = doubted.model_copy(update={"calibration": Calibration(), "warnings": clean.warnings})
    assert with_record_doubts(cleared) == clean


@pytest.mark.parametrize("status", ["verified", "overdue", "unknown"])
def test_a_device_that_has_not_failed_casts_no_doubt(status):
    result = analyze(KNOWN["normal"][0]).model_copy(
        update={"calibration": Calibration(status=status)}
    )
    assert with_record_doubts(result).interpretation.flag == "normal"


@pytest.mark.parametrize(
    ("fev1", "coded", "severity", "warned"),
    [
        (3.7, {"pattern": "normal"}, None, True),
        (3.7, {"pattern": "not_interpretable"}, None, True),
        (3.7, {}, None, True),
        (2.3, {"pattern": "normal"}, None, True),
        (2.3, {"pattern": "normal", "outdated": True}, "moderate", True),
        (2.3, {}, "severe", False),
        (3.7, {"pattern": "obstruction"}, "severe", False),
    ],
)
def test_a_reviewers_severity_goes_out_or_is_warned_of(fev1, coded, severity, warned):
    edit = {"by": "reviewer-1", "text": "Seen.", "severity": "severe"} | coded
    result = analyze(three(4.6, fev1), interpretation=edit)
    reading = result.interpretation
    assert (reading.severity, "severity_left_out" in codes(result.warnings)) == (severity, warned)
    assert reading.edit.severity == "severe"
    assert not warned or "severe" not in reading.headline.lower()


def test_a_changed_height_is_a_doubt_that_a_reviewer_can_settle():
    warned = {"warnings": [Notice(code="height_changed", message="It was 10 cm less.")]}
    for edit, flag in (
        (None, "uncertain"),
        ({"by": "a", "text": "Seen.", "pattern": "normal"}, "normal"),
    ):
        result = analyze(three(), interpretation=edit).model_copy(update=warned)
        assert with_record_doubts(result).interpretation.flag == flag


@pytest.mark.parametrize(
    ("given", "goes_out"), [("normal", "possible_restriction"), ("obstruction",) * 2]
)
def test_an_outdated_edit_hides_none_of_the_softwares_findings(given, goes_out):
    edit = {"by": "reviewer-1", "text": "Seen.", "pattern": given, "outdated": True}
    reading = analyze(three(3.0, 2.5), interpretation=edit).interpretation
    coded = {code.local.code for code in conclusion_codes(reading)}
    assert (reading.flag, reading.pattern) == ("abnormal", goes_out)
    assert {"possible_restriction", "interpretation_outdated", goes_out} <= coded
    assert "normal" not in coded and "FVC is below" in conclusion_text(reading)


def test_a_doubt_after_an_edit_starts_a_new_sentence():
    edited = analyze(three(), interpretation={"by": "reviewer-1", "text": "Normal"})
    doubted = with_record_doubts(edited.model_copy(update=DOUBTS["device_failed"]))
    assert conclusion_text(edited.interpretation) == "Normal"
    assert conclusion_text(doubted.interpretation).startswith("Normal. Check before")


def test_every_finding_and_doubt_can_be_named_in_the_headline():
    labeled = {key.partition(".")[0] for key, wording in WORDINGS.items() if wording.label}
    assert FLAGS.keys() - PATTERN_LABELS.keys() <= labeled


def test_every_wording_is_a_whole_sentence_with_named_slots():
    for key, wording in WORDINGS.items():
        for sentence in filter(None, (wording.sentence, wording.of_phase)):
            assert key == "edited" or (sentence[0] == sentence[0].upper() and sentence[-1] == ".")
            slots = [slot for _, slot, _, _ in Formatter().parse(sentence) if slot is not None]
            assert all(slot.isidentifier() for slot in slots)
