"""Refuses a challenge whose steps cannot be put in order, or told apart."""

from itertools import pairwise

from spirofhir.analysis.challenge.rules import HIGHEST_MG_PER_ML, MANNITOL_STEPS_MG
from spirofhir.model.challenge import Challenge
from spirofhir.model.errors import InputError
from spirofhir.model.maneuver import STEP_FIELDS, Maneuver
from spirofhir.model.session import Session

# A maneuver with its path, for an error.
Placed = tuple[str, Maneuver]
_IN_ORDER = ("pre", "challenge", "post")


def check_challenge(session: Session) -> None:
    """Raises InputError unless the steps of a challenge, and only they, are labeled as such."""
    placed = [(f"maneuvers[{n}]", one) for n, one in enumerate(session.maneuvers)]
    for path, one in placed:
        if one.phase != "challenge" and (name := _field_of(one)):
            raise InputError("Only a maneuver of phase challenge has this", path=f"{path}.{name}")
        if session.challenge is None and "challenge" in (one.phase, one.final_phase):
            raise InputError(
                f"Required, since {path} is of phase challenge: give the agent, and the dose_unit",
                path="challenge",
            )
    if session.challenge is None:
        return
    baseline = [one for _, one in placed if one.final_phase == "pre" and one.kind == "fvc"]
    if not baseline:
        raise InputError(
            "A challenge needs a baseline: a forced maneuver of phase pre", path="maneuvers"
        )
    if all(one.performed_at for _, one in placed):
        placed.sort(key=lambda it: (it[1].performed_at, _IN_ORDER.index(it[1].final_phase)))
        _check_phases_in_order([it for it in placed if it[1].kind == "fvc"])
    steps = [it for it in placed if it[1].final_phase == "challenge"]
    # Beside an upright maneuver, a supine one is left out of the baseline.
    baseline_is_supine = all(_is_supine(one, session) for one in baseline)
    for path, one in steps:
        _check_step(one, session.challenge, path)
        if _is_supine(one, session) != baseline_is_supine:
            raise InputError(
                "Lying down lowers FEV1, so a step and the baseline must both be upright, or both"
                " supine",
                path=f"{path}.posture",
            )
    _check_rising(steps)
    _check_none_after_recovery(placed)
    if session.challenge.agent == "mannitol":
        _check_cumulative(steps)


def _field_of(maneuver: Maneuver) -> str | None:
    return next((name for name in STEP_FIELDS if getattr(maneuver, name) is not None), None)


def _is_supine(maneuver: Maneuver, session: Session) -> bool:
    return (maneuver.posture or session.posture) == "supine"


def _check_step(one: Maneuver, challenge: Challenge, path: str) -> None:
    agent, name = challenge.agent, _field_of(one)
    wanted = {"exercise": "minutes_after", "unknown": "step"}.get(agent, "dose")
    if one.kind != "fvc":
        raise InputError("A step of a challenge is a forced maneuver (fvc)", path=f"{path}.kind")
    if name is None:
        hint = ", with 0 for the diluent" if wanted == "dose" else ""
        raise InputError(f"Required in each step of this challenge{hint}", path=f"{path}.{wanted}")
    if name not in (wanted, "step"):
        raise InputError(f"The agent {agent} takes {wanted} instead", path=f"{path}.{name}")
    if name == "dose" and challenge.dose_unit is None:
        raise InputError("Required with doses: ug or mg/mL", path="challenge.dose_unit")
    if challenge.dose_unit == "mg/mL" and (one.dose or 0) > HIGHEST_MG_PER_ML:
        raise InputError(
            f"No solution of over {HIGHEST_MG_PER_ML} mg/mL is in use. If the doses are in µg,"
            " set dose_unit to ug",
            path=f"{path}.dose",
        )


def _check_none_after_recovery(placed: list[Placed]) -> None:
    recovering = False
    for path, one in placed:
        recovering |= one.final_phase == "post" and one.kind == "fvc"
        if recovering and one.final_phase == "challenge":
            raise InputError(
                "This step follows a maneuver of phase post, and the recovery ends a challenge."
                " Give no further dose. If the order is wrong, list the maneuvers as performed",
                path=f"{path}.phase",
            )


def _check_cumulative(steps: list[Placed]) -> None:
    """The kit's last three steps add the same amount, so they would be taken for one."""
    paths = {one.dose: path for path, one in reversed(steps)}
    for run in zip(MANNITOL_STEPS_MG, MANNITOL_STEPS_MG[1:], MANNITOL_STEPS_MG[2:], strict=False):
        if all(dose in paths for dose in run):
            raise InputError(
                "These are the amounts that each step adds. Mannitol is judged on cumulative"
                " doses: send those, such as 5, 15, 35",
                path=f"{paths[run[-1]]}.dose",
            )


def _check_phases_in_order(placed: list[Placed]) -> None:
    for (_, earlier), (path, later) in pairwise(placed):
        if _IN_ORDER.index(later.final_phase) < _IN_ORDER.index(earlier.final_phase):
            raise InputError(
                f"This {later.final_phase} maneuver is timed after one of phase"
                f" {earlier.final_phase}. A challenge runs pre, challenge, post: check the phases"
                " and the times",
                path=f"{path}.performed_at",
            )


def _check_rising(steps: list[Placed]) -> None:
    for (_, earlier), (path, later) in pairwise(steps):
        name = _field_of(later)
        if name != _field_of(earlier):
            raise InputError(
                f"An earlier step has {_field_of(earlier)}: give every step the same field",
                path=f"{path}.{name}",
            )
        if (later.step_key or 0) < (earlier.step_key or 0):
            raise InputError(
                "Is lower than in the step before. Steps must rise in the order performed, and"
                " all be in one unit",
                path=f"{path}.{name}",
            )
