"""Every output of one report gives the same conclusion."""

import random
import re
from collections import Counter
from datetime import UTC, datetime

import pytest
from lxml import etree

from spirofhir.cli.summary import COLUMNS, summary_row
from spirofhir.documents.pdf.report import render_pdf
from spirofhir.model.conclusion import with_record_doubts
from spirofhir.model.result import Calibration, Signature
from spirofhir.model.trace import Analysis
from spirofhir.simulator.scenarios import example
from spirofhir.terminology import ANSWERS
from tests.support.interchange import V3, Report, coded, obx, resources, segments
from tests.support.pdf import page_texts, unspaced
from tests.support.rules import forced, session_of, three

FLAGS = {"N": "normal", "A": "abnormal", "IND": "uncertain"}
GUIDELINES = ["ats-ers-2019", "ats-ers-2005", "sats-2012", "separ", "pcap-2021"]
# FVC and FEV1 for a man of 40: normal twice, then obstructed, small, and both.
LUNGS = [(4.6, 3.7), (4.6, 3.7), (4.6, 2.3), (2.6, 2.2), (2.8, 1.3)]
FLAT_LOOP = {"pef": 4.4, "fef25": 4.3, "fef50": 4.2}


def report_of(maneuvers, **fields):
    data = session_of(maneuvers, **fields).model_dump(mode="json", exclude_unset=True)
    return Report(data)


def random_report(seed):
    rng = random.Random(seed)
    maneuvers = []
    for phase in rng.choice([["pre"], ["pre"], ["pre", "post"], ["pre", "post"], ["post"]]):
        fvc, fev1 = rng.choice(LUNGS) if rng.random() < 0.4 else LUNGS[0]
        more = FLAT_LOOP if rng.random() < 0.1 else {}
        more = more | {"phase": phase, "plateau": rng.random() > 0.1}
        fall = rng.choice([0.01] * 7 + [0.15])
        count = rng.choice([1, 3, 3, 3, 4])
        maneuvers += [forced(fvc, fev1 * (1 - fall * n), **more) for n in range(count)]
    fields = {"guideline": rng.choice(GUIDELINES)}
    if rng.random() < 0.08:
        fields["patient"] = {}
    if rng.random() < 0.4:
        pattern = rng.choice([None, "normal", "normal", "obstruction", "not_interpretable"])
        outdated = rng.random() < 0.2
        edit = {"text": "Seen.", "by": "reviewer-1", "pattern": pattern, "outdated": outdated}
        fields["interpretation"] = edit
    one = report_of(maneuvers, **fields)
    if rng.random() < 0.1:
        failed = Calibration(status="failed", message="The last check failed.")
        one.result = with_record_doubts(one.result.model_copy(update={"calibration": failed}))
        one.analysis = Analysis(one.result, {})
    return one


def conclusion_codes(bundle):
    (report,) = resources(bundle, "DiagnosticReport")
    return [one["coding"][0]["code"] for one in report.get("conclusionCode", [])]


def entries(tree, code, path):
    found = f"//v3:observation[starts-with(v3:code/@code, '{code}')]/{path}"
    return tree.xpath(found, namespaces=V3)


def narrated(markup, label):
    return markup.xpath("string(//*[local-name()='th'][.=$label]/../*[2])", label=label)


def pdf_text(one):
    return " ".join(page_texts(render_pdf(one.analysis, one.issuer)))


def test_no_document_says_normal_when_another_does_not():
    seen = Counter()
    for seed in range(60):
        one = random_report(seed)
        reading, bundle, tree, oru = one.result.interpretation, one.bundle(), one.tree(), one.oru()
        div = etree.fromstring(resources(bundle, "DiagnosticReport")[0]["text"]["div"])
        row = dict(zip(COLUMNS, summary_row("a.json", 1, None, one.result), strict=True))
        printed = pdf_text(one)
        flags = {
            row["flag"],
            re.search(r"Flag: (\w+)", printed)[1].lower(),
            *(narrated(markup, "Flag").lower() for markup in (div, tree)),
        }
        for code in ("headline", "conclusion"):
            flags.add(FLAGS[coded(bundle, code)["interpretation"][0]["coding"][0]["code"]])
            flags.update(map(FLAGS.get, entries(tree, code, "v3:interpretationCode//@code")))
            flags.add(FLAGS[str(obx(oru, code)[8])])
        assert flags == {reading.flag}, seed

        headlines = {narrated(markup, "Conclusion") for markup in (div, tree)}
        headlines |= {row["headline"], coded(bundle, "headline")["valueString"]}
        assert headlines == {reading.headline, str(obx(oru, "headline")[5])}, seed
        assert unspaced(reading.headline) in unspaced(printed), seed

        sent = [str(each).split("|") for each in segments(oru, "OBX")]
        listed = [each[5].split("^")[0] for each in sent if each[3].startswith("conclusion-code")]
        assert listed == conclusion_codes(bundle), seed
        assert listed == entries(tree, "conclusion-code", "v3:value/@code"), seed
        normal = reading.flag == "normal"
        assert ("normal" in listed) == normal, seed
        assert normal or not re.match(r"Normal|Pre: normal · Post: normal", reading.headline), seed
        patterns = {e[3].split("^")[0]: e[8] for e in sent if e[3].startswith("pattern-")}
        reversed_fully = patterns == {"pattern-pre": "A", "pattern-post": "N"}
        allowed = {"N"} if normal else {"A", "N"} if reversed_fully else {"A", "IND"}
        assert set(patterns.values()) - {""} <= allowed, seed
        seen[reading.flag, reading.edit is not None] += 1
    assert len(seen) == 6 and min(seen.values()) >= 2


@pytest.mark.parametrize(
    ("maneuvers", "expected", "patterns"),
    [
        (three(), ["normal"], {"pre": ("normal", "N")}),
        ([forced(), forced(4.2, 3.4)], ["low_grade"], {"pre": ("normal", "IND")}),
        (
            three(4.6, 2.3, phase="post"),
            ["obstruction", "moderate"],
            {"pre": ("not_interpretable", ""), "post": ("obstruction", "A")},
        ),
        (
            three(4.6, 2.3) + three(phase="post"),
            ["obstruction", "moderate", "significant_response"],
            {"pre": ("obstruction", "A"), "post": ("normal", "N")},
        ),
        (
            three() + three(5.3, 4.3, phase="post"),
            ["significant_response"],
            {"pre": ("normal", ""), "post": ("normal", "")},
        ),
        (
            three() + three(4.6, 2.3, phase="post"),
            ["no_response", "fall_after_bronchodilator", "obstruction", "moderate"],
            {"pre": ("normal", ""), "post": ("obstruction", "A")},
        ),
        (three(**FLAT_LOOP), ["central_airway"], {"pre": ("normal", "A")}),
        (
            [forced(4.6, fev1) for fev1 in (3.7, 3.65, 3.6, 2.8)],
            ["fev1_fell"],
            {"pre": ("normal", "A")},
        ),
    ],
    ids=[
        *("normal", "not repeatable", "post only", "normal after", "response alone"),
        *("worse after", "flat loop", "bronchospasm"),
    ],
)
def test_the_codes_say_what_the_text_says(maneuvers, expected, patterns):
    one = report_of(maneuvers)
    found = set(conclusion_codes(one.bundle()))
    assert found >= set(expected)
    assert found & ANSWERS.keys() == set(expected) & ANSWERS.keys()
    sent = [str(each).split("|") for each in segments(one.oru(), "OBX")]
    assert patterns == {
        each[3].split("^")[0].removeprefix("pattern-"): (each[5].split("^")[0], each[8])
        for each in sent
        if each[3].startswith("pattern-")
    }


def test_a_code_that_holds_for_one_phase_names_it():
    one = report_of(three(4.6, 2.3) + three(phase="post"))
    named = resources(one.bundle(), "DiagnosticReport")[0]["conclusionCode"]
    assert named[0]["text"] == "Obstruction, pre-bronchodilator"
    assert b"|L|Obstruction, pre-bronchodilator\r" in one.oru()


def test_a_reviewers_pattern_for_a_post_only_test_is_the_post_phases():
    edit = {"text": "Seen.", "by": "reviewer-1", "pattern": "possible_mixed"}
    bundle = report_of(three(4.6, 2.3, phase="post"), interpretation=edit).bundle()
    assert coded(bundle, "pattern-post")["valueCodeableConcept"]["text"] == "Possible mixed pattern"
    assert coded(bundle, "pattern-pre")["valueCodeableConcept"]["text"] == "Not interpretable"


def test_a_reviewers_abnormal_pattern_does_not_flag_a_normal_post_phase():
    edit = {"text": "Seen.", "by": "reviewer-1", "pattern": "possible_mixed"}
    oru = report_of(three(4.6, 2.3) + three(phase="post"), interpretation=edit).oru()
    assert [str(obx(oru, f"pattern-{phase}")[8]) for phase in ("pre", "post")] == ["A", "N"]


def test_the_batch_table_adds_the_conclusion_after_its_older_columns():
    result = report_of(three() + three(4.6, 2.3, phase="post")).result
    row = dict(zip(COLUMNS, summary_row("a.json", 1, None, result), strict=True))
    added = COLUMNS[COLUMNS.index("warnings") + 1 :]
    assert added[:3] == ("flag", "headline", "statements")
    assert all(name.startswith("challenge_") for name in added[3:])
    assert (row["pattern"], row["flag"]) == ("normal", "abnormal")
    assert {"pre:normal", "post:obstruction"} <= set(row["statements"].split())


@pytest.mark.parametrize("status", ["preliminary", "final", "amended"])
def test_advice_to_the_operator_stays_off_a_signed_report(status):
    signed = status != "preliminary"
    signature = Signature(by="reviewer-1", at=datetime(2026, 3, 3, tzinfo=UTC)) if signed else None
    one = Report(example("poor_effort"), status=status, signature=signature)
    finding = one.result.maneuvers[0].findings[0]
    for text in (pdf_text(one), one.cda().decode(), one.bundle().decode(), one.oru().decode()):
        assert unspaced(finding.message.rstrip(".")) in unspaced(text)
        for advice in (finding.advice, one.result.phases["pre"].advice.message):
            assert (unspaced(advice) in unspaced(text)) != signed
