from dataclasses import replace
from itertools import pairwise

import pytest

from spirofhir.analysis.guidelines import GRADING_2019, GUIDELINES
from spirofhir.analysis.precision import Allowance
from tests.support.rules import CHILD, MAN, child_forced, forced, other, overridden, pre, three


@pytest.mark.parametrize(
    ("count", "gap", "within", "beyond"),
    [(3, 0.150, "A", "C"), (2, 0.150, "B", "C"), (3, 0.200, "C", "D"), (2, 0.250, "D", "E")],
)
def test_adult_grades(count, gap, within, beyond):
    def grades(fvc_gap, fev1_gap):
        return pre([forced(), *[forced(4.6 - fvc_gap, 3.7 - fev1_gap)] * (count - 1)]).grades

    assert grades(gap, gap + 0.001) == {"fvc": within, "fev1": beyond}
    assert grades(gap + 0.001, gap) == {"fvc": beyond, "fev1": within}


@pytest.mark.parametrize(
    ("largest", "count", "gap", "within", "beyond"),
    [
        (0.9, 3, 0.100, "A", "C"),
        (0.9, 2, 0.100, "B", "C"),
        (0.9, 2, 0.150, "C", "D"),
        (0.9, 2, 0.200, "D", "E"),
        (1.4, 3, 0.140, "A", "C"),
        (1.8, 3, 0.180, "A", "D"),
        (2.2, 3, 0.220, "A", "E"),
    ],
)
def test_child_grades(largest, count, gap, within, beyond):
    def grades(gap):
        volumes = [largest, *[largest - gap] * (count - 1)]
        return pre([child_forced(v, v, fev075=v) for v in volumes], patient=CHILD).grades

    assert grades(gap) == dict.fromkeys(("fev1", "fvc", "fev075"), within)
    assert grades(gap + 0.001) == dict.fromkeys(("fev1", "fvc", "fev075"), beyond)


def test_grades_e_u_and_f():
    assert pre([forced()]).grades == {"fev1": "E", "fvc": "E"}
    assert pre(three(fivc=5.5)).grades == {"fev1": "U", "fvc": "U"}
    failed = pre(three(bev=0.5, fivc=4.6, pef=9.0))
    assert (failed.grades, failed.indices) == ({"fev1": "F", "fvc": "F"}, {})


@pytest.mark.parametrize(("fvc", "limit"), [(1.001, 0.150), (1.0, 0.100), (0.95, 0.100)])
def test_separ_narrows_the_limit_for_a_small_fvc(fvc, limit):
    for gap, grade in ((limit, "A"), (limit + 0.001, "C")):
        phase = pre([forced(fvc, 0.4), *[forced(fvc - gap, 0.4)] * 2], guideline="separ")
        found = phase.repeatability["fvc"]
        assert (found.limit, found.repeatable, phase.grades["fvc"]) == (limit, grade == "A", grade)


def test_grades_a_and_b_follow_a_changed_tolerance(monkeypatch):
    rules = replace(GRADING_2019, tolerance=Allowance(0.100), child_tolerance=Allowance(0.050))
    monkeypatch.setitem(GUIDELINES, "separ", replace(GUIDELINES["separ"], quality=rules))
    for extra, grade in ((0, "A"), (0.001, "C")):
        adult = [forced(), *[forced(4.5 - extra, 3.6 - extra)] * 2]
        child = [child_forced(v, v, fev075=v) for v in (0.9, 0.85 - extra, 0.85 - extra)]
        for maneuvers, patient in ((adult, MAN), (child, CHILD)):
            phase = pre(maneuvers, patient=patient, guideline="separ")
            assert phase.grades["fvc"] == grade
            assert phase.repeatability["fvc"].repeatable == (grade == "A")


@pytest.mark.parametrize("key", [key for key in GUIDELINES if GUIDELINES[key].quality.grade_rows])
def test_each_grade_under_b_allows_a_wider_gap_than_the_one_above(key):
    rules = GUIDELINES[key].quality
    for better, worse in pairwise(rules.grade_rows[1:]):
        assert better.gap.of(0) < worse.gap.of(0), worse.grade
        assert better.child_gap.of(0) < worse.child_gap.of(0), worse.grade
    if rules.small_fvc_tolerance:
        assert rules.small_fvc_tolerance.of(rules.small_fvc_l) <= rules.tolerance.of(0)


def test_overrides_count_in_grades():
    assert pre([forced(), forced(), overridden(forced(), fev1_status="rejected")]).grades == {
        "fev1": "B",
        "fvc": "A",
    }
    moved_in = overridden(forced(phase="post"), phase="pre")
    assert pre([forced(), forced(), moved_in]).grades == {"fev1": "A", "fvc": "A"}


@pytest.mark.parametrize(("fvc", "limit"), [(1.001, 0.150), (1.0, 0.100)])
def test_2005_has_counts_and_no_letters(fvc, limit):
    for gap, repeatable in ((limit, True), (limit + 0.001, False)):
        maneuvers = [
            forced(fvc, 0.8),
            forced(fvc - gap, 0.8 - gap),
            forced(0.7, 0.6, plateau=False),
        ]
        phase = pre(maneuvers, guideline="ats-ers-2005")
        assert phase.grades == {"fev1": None, "fvc": None}
        for found in phase.repeatability.values():
            assert (found.acceptable, found.usable, found.repeatable) == (2, 1, repeatable)


@pytest.mark.parametrize(
    ("kind", "index", "largest", "limit", "patient"),
    [
        ("svc", "vc", 4.0, 0.150, MAN),
        ("svc", "vc", 1.2, 0.120, MAN),
        ("svc", "vc", 1.2, 0.100, CHILD),
        ("svc", "vc", 0.8, 0.080, CHILD),
        ("pef", "pef", 9.0, 0.67, MAN),
        ("mvv", "mvv", 150, 30, MAN),
    ],
)
def test_repeatability_of_other_kinds(kind, index, largest, limit, patient):
    for gap, repeatable in ((limit, True), (limit + 0.001, False)):
        maneuvers = [other(kind, **{index: value}) for value in (largest - gap, largest)]
        phase = pre(maneuvers, patient=patient)
        assert phase.repeatability[index].repeatable is repeatable
        assert (phase.indices[index].value, phase.grades) == (largest, {})
