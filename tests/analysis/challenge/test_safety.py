"""Courses of a challenge in which "go on", "recovered" or "negative" would be wrong."""

import pytest

from spirofhir.model.errors import InputError
from spirofhir.simulator.forced import Lungs, Technique, forced_maneuver
from tests.analysis.challenge.test_assessment import (
    CONCENTRATION,
    EXERCISE,
    MANNITOL,
    MICROGRAMS,
    REJECTED,
    analyzed,
    body,
    codes,
)

SUPINE = {"posture": "supine"}


def followed_by(data, *fev1s, **fields):
    """Adds maneuvers to the last step, or to the recovery."""
    last = data["maneuvers"][-1]
    data["maneuvers"] += [last | {"values": {"fev1": fev1}} | fields for fev1 in fev1s]
    return data


def with_fields(data, *fields):
    """Changes the first maneuvers."""
    for maneuver, change in zip(data["maneuvers"], fields, strict=False):
        maneuver |= change
    return data


def at_minute(minute):
    return {"performed_at": f"2026-03-02T09:{minute}:00Z"}


def warned(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    ("challenge", "steps", "last_l"),
    [
        (MICROGRAMS, {0: 4.0, 10: 3.4}, 2.0),
        (MICROGRAMS, {0: 4.0, 400: 3.8}, 3.2),
        (MICROGRAMS, {0: 4.0}, 3.2),
        (MANNITOL, {0: 4.0, 5: 4.0}, 3.6),
        (EXERCISE, {5: 3.9}, 3.5),
    ],
)
def test_a_fall_within_a_step_holds_the_next_dose(challenge, steps, last_l):
    result = analyzed(followed_by(body(steps, challenge), last_l))
    found = result.challenge
    assert found.steps[-1].fev1_l == list(steps.values())[-1]
    assert (found.advice.action, found.recovery.fev1_l) == ("repeat", last_l)
    assert f"{last_l:.2f} L" in found.advice.message
    assert ("step_fell" in warned(result), result.interpretation.flag) == (True, "uncertain")


def test_a_fall_within_a_step_that_the_next_maneuver_confirms_ends_the_test():
    assert (
        analyzed(followed_by(body({0: 4.0, 10: 3.4}), 2.7, 2.8)).challenge.advice.action == "stop"
    )


def test_a_good_maneuver_after_a_low_one_lets_the_test_go_on():
    result = analyzed(followed_by(body({0: 4.0, 10: 3.8}), 3.0, 3.75))
    assert (result.challenge.advice.action, "step_fell" in warned(result)) == ("continue", False)


@pytest.mark.parametrize(
    ("later", "fev1_l", "action"), [((3.0, 2.4), 2.4, "repeat"), ((3.55,), 3.65, "stop")]
)
def test_a_relapse_is_no_recovery_but_scatter_is_no_relapse(later, fev1_l, action):
    result = analyzed(followed_by(body({10: 3.0}, post=3.65), *later))
    assert (result.challenge.recovery.fev1_l, result.challenge.advice.action) == (fev1_l, action)
    assert ("not_recovered" in warned(result)) == (action == "repeat")


def test_no_dose_follows_an_adults_fev1_under_the_floor():
    data = body({0: 1.7, 2: 1.45}, baseline=2.05)
    data["patient"] |= {"sex": "female", "height_cm": 160}
    advice = analyzed(data).challenge.advice
    assert (advice.action, "under 1.5 L" in advice.message) == ("stop", True)


def test_going_on_names_the_whole_fall_from_the_baseline():
    advice = analyzed(body({0: 3.24, 2: 2.6})).challenge.advice
    assert (advice.action, "65.0% of the baseline" in advice.message) == ("continue", True)


@pytest.mark.parametrize(("fev1", "treat"), [(3.3, True), (3.6, False)])
def test_a_negative_test_that_leaves_fev1_low_advises_treatment(fev1, treat):
    advice = analyzed(body({0: 4.0, 400: fev1})).challenge.advice
    assert (advice.action, "bronchodilator" in advice.message) == ("stop", treat)


def test_a_low_rejected_maneuver_is_named_and_gets_no_made_up_coaching():
    message = analyzed(body({0: 4.0, 2: None})).challenge.advice.message
    assert "2.00 L" in message
    assert message.endswith("give a bronchodilator.")


def test_a_patient_who_could_not_continue_gets_no_further_dose():
    data = followed_by(body({0: 4.0, 2: 3.8}), 3.8, could_not_continue=True)
    assert analyzed(data).challenge.advice.action == "stop"


@pytest.mark.parametrize(
    ("minute", "last_l", "positive"), [(45, 3.9, None), (59, 3.9, False), (45, 3.0, True)]
)
def test_a_bronchodilator_before_a_step_forbids_a_negative_verdict(minute, last_l, positive):
    data = body({100: 3.4, 400: last_l})
    for maneuver, at in zip(data["maneuvers"], (30, 40, 55), strict=True):
        maneuver["performed_at"] = f"2026-03-02T09:{at}:00Z"
    data["bronchodilator_given"] = {"drug": "salbutamol", "given_at": f"2026-03-02T09:{minute}:00Z"}
    result = analyzed(data)
    assert result.challenge.positive is positive
    assert ("step_after_bronchodilator" in warned(result)) == (minute == 45)


@pytest.mark.parametrize(("hour", "flag"), [("04", "uncertain"), ("03", "normal")])
def test_salbutamol_is_withheld_for_longer_than_before_routine_spirometry(hour, flag):
    taken = {"drug": "salbutamol", "last_taken_at": f"2026-03-02T{hour}:30:00Z"}
    assert analyzed(body({400: 3.9}) | {"medications": [taken]}).interpretation.flag == flag


@pytest.mark.parametrize(
    ("challenge", "steps", "code"),
    [
        (MICROGRAMS, {0: 4.0, 400: 7.2}, "step_too_high"),
        (MICROGRAMS, {0: 5.1, 2: 4.0}, "step_too_high"),
        (MICROGRAMS, {0: 3.0, 400: 3.0}, "diluent_response"),
        (EXERCISE, {120: 3.9}, "challenge_undecided"),
        (EXERCISE, {5: None, 10: None, 30: 3.9}, "challenge_undecided"),
    ],
)
def test_falls_that_mean_nothing_give_no_verdict(challenge, steps, code):
    result = analyzed(body(steps, challenge))
    found = result.challenge
    assert (found.positive, found.category, found.advice.action) == (None, None, "stop")
    assert code in codes(result)


@pytest.mark.parametrize(("steps", "open_ended"), [({5: 3.5}, True), ({5: 3.5, 10: 3.7}, False)])
def test_exercise_that_ends_at_its_lowest_fev1_may_be_worse(steps, open_ended):
    assert ("may be greater" in analyzed(body(steps, EXERCISE)).challenge.text) == open_ended


@pytest.mark.parametrize(
    ("data", "path"),
    [
        (followed_by(body({9: 3.4}, post=3.9), 2.0, phase="challenge", dose=40), "[3].phase"),
        (followed_by(body({9: 3.4}), 3.0, dose=40, posture="supine"), "[2].posture"),
        (followed_by(body({9: 3.4}), 3.0, dose=None, step=2), "[2].step"),
        (with_fields(body({9: 3.4}), SUPINE), "[1].posture"),
        (with_fields(body({9: 3.4}) | SUPINE, {"posture": "sitting"}), "[1].posture"),
        (with_fields(body({9: 3.4}) | SUPINE, {}, {"posture": "sitting"}), "[1].posture"),
        (with_fields(body({9: 3.4}, post=3.9), SUPINE, SUPINE), ""),
        (with_fields(body({9: 3.4}), at_minute(50), at_minute(40)), "[0].performed_at"),
        (body({1.8: 4.0, 464: 2.7}, CONCENTRATION), "[2].dose"),
        (body({0: 4.0, 5: 4.0, 10: 4.0, 20: 3.9}, MANNITOL), "[4].dose"),
    ],
)
def test_steps_that_would_mislead_are_refused(data, path):
    with pytest.raises(InputError) as caught:
        analyzed(data)
    assert caught.value.faults[0].path == f"maneuvers{path}"


def with_baseline_curves(*fev1s):
    lungs = [Lungs(1.25 * fev1, fev1, 2.3 * fev1) for fev1 in fev1s]
    return body({}) | {
        "maneuvers": [{"curve": forced_maneuver(each, Technique()).curve()} for each in lungs]
    }


@pytest.mark.parametrize(
    ("data", "action", "cause"),
    [
        (with_fields(body({}), REJECTED), "repeat", "baseline has no usable FEV1"),
        (with_fields(body({9: 3.9}), REJECTED), "stop", "safety cannot be judged"),
        (with_fields(body({9: 3.0}, post=3.9), REJECTED), "stop", "recovery cannot be judged"),
        (with_fields(body({9: 3.0}, post=3.9), {}, {}, REJECTED), "repeat", "no further dose"),
        (with_baseline_curves(4.0), "repeat", "not yet acceptable and repeatable"),
        (with_baseline_curves(4.0, 3.5, 3.0), "stop", "do not challenge"),
    ],
)
def test_no_dose_follows_a_baseline_or_a_recovery_that_cannot_be_trusted(data, action, cause):
    advice = analyzed(data).challenge.advice
    assert advice.action == action
    assert cause in advice.message


def test_numbered_steps_of_a_known_agent_give_a_fall_but_no_verdict():
    found = analyzed(with_fields(body({9: 3.8}), {}, {"dose": None, "step": 1})).challenge
    assert (found.max_fall_percent, found.positive, found.provocative_dose) == (5, None, None)


@pytest.mark.parametrize(
    "data", [body({9: 3.4}) | SUPINE, with_fields(body({9: 3.4}), SUPINE, SUPINE)]
)
def test_a_challenge_that_is_supine_throughout_has_its_fall_and_a_warning(data):
    result = analyzed(data)
    assert (result.challenge.max_fall_percent, "supine_values" in warned(result)) == (15, True)
