"""Picks the values that a phase reports (ATS/ERS 2019, "Reported Values")."""

import math
from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

from spirofhir.analysis.grading.acceptability import AssessedManeuver, worst
from spirofhir.analysis.grading.completeness import WINDOWS_S
from spirofhir.analysis.guidelines import GradingRules
from spirofhir.analysis.precision import difference, round_value
from spirofhir.model.terms import INDEX_UNITS, RATIOS, Status

# An index that is reported at its largest, and whose status decides: the first that a maneuver has.
_LARGEST = {
    "fvc": ("fvc",),
    "fev1": ("fev1",),
    "fev075": ("fev075", "fev1"),
    "fev05": ("fev05", "fev075", "fev1"),
    "fev3": ("fvc",),
    "fev6": ("fvc", "fev1"),
    "pef": ("pef", "fev075", "fev1"),
    "vc": ("vc",),
    "mvv": ("mvv",),
}
# An index that comes from the same maneuver as another.
_COMPANIONS = {"fet": "fvc", "mvv_rate": "mvv"}
_NEVER_FROM_BEST_MANEUVER = {"fvc", *WINDOWS_S}
_SHORTEST_FIRST = ("fev05", "fev075", "fev1", "fvc")
# Our own: volumes of different maneuvers may be out of order by this much through chance alone.
_CHANCE_L = 0.100


class Reported(NamedTuple):
    """A value that a phase reports, with its status and where it came from."""

    value: float
    status: Status | None
    source: AssessedManeuver | None = None
    """The maneuver that gave the value, if one did alone."""


def reported_values(maneuvers: list[AssessedManeuver], rules: GradingRules) -> dict[str, Reported]:
    """Picks the value that a phase reports for each index, in the order of INDEX_UNITS."""
    forced = [one for one in maneuvers if one.kind == "fvc"]
    values = _from_best_maneuver(forced, rules)
    for index in _LARGEST:
        values.pop(index, None)
        if largest := _largest(maneuvers, index, pool_usable=rules.largest_of_usable):
            values[index] = largest
    _put_in_order(values, forced, rules)
    for index, leader in _COMPANIONS.items():
        source = values[leader].source if leader in values else None
        if source and index in source.values:
            values[index] = Reported(source.values[index], values[leader].status, source)
    if values:
        values |= _largest_fivc(forced)
    values |= _tidal_means(maneuvers)
    _add_ratios(values)
    return {index: values[index] for index in INDEX_UNITS if index in values}


def largest_fvc(forced: list[AssessedManeuver], rules: GradingRules) -> Reported | None:
    """Picks the FVC that these maneuvers would report."""
    return _largest(forced, "fvc", pool_usable=rules.largest_of_usable)


def largest_fev1(forced: list[AssessedManeuver], rules: GradingRules) -> Reported | None:
    """Picks the FEV1 that these maneuvers would report."""
    return _largest(forced, "fev1", pool_usable=rules.largest_of_usable)


def _pick(
    candidates: list[tuple[AssessedManeuver, Status]],
    size: Callable[[AssessedManeuver], float],
    *,
    pool_usable: bool,
) -> tuple[AssessedManeuver, Status] | None:
    """The largest acceptable one, or else the largest usable. Of equals, the first.

    The pool of ATS/ERS 2005 holds only usable maneuvers that are "free from artifact".
    """

    def merit(candidate: tuple[AssessedManeuver, Status]) -> tuple[bool, bool, float, bool]:
        one, acceptable = candidate[0], candidate[1] == "acceptable"
        pooled = pool_usable and one.kind == "fvc" and not one.has_artifact
        trusted = acceptable or not one.may_be_inflated
        return trusted, acceptable or pooled, size(one), acceptable

    return max((c for c in candidates if c[1] != "rejected"), key=merit, default=None)


def _candidates(
    maneuvers: list[AssessedManeuver], index: str
) -> list[tuple[AssessedManeuver, Status]]:
    """Those that have the index, each with the status that decides on it."""
    candidates = []
    for one in maneuvers:
        for decider in _LARGEST[index] if index in one.values else ():
            if status := one.statuses.get(decider):
                if not (decider == "fvc" and status == "usable" and _holds_extra_breath(one)):
                    candidates.append((one, status))
                break
    return candidates


def _holds_extra_breath(one: AssessedManeuver) -> bool:
    """A detected breath ends the measurement. One that only the operator saw is still in FVC."""
    return one.verdicts.fvc_status is None and any(
        finding.code == "extra_breath" and finding.at_s is None for finding in one.findings
    )


def _largest(
    maneuvers: list[AssessedManeuver], index: str, *, pool_usable: bool
) -> Reported | None:
    candidates = _candidates(maneuvers, index)
    picked = _pick(candidates, lambda one: one.values[index], pool_usable=pool_usable)
    return Reported(picked[0].values[index], picked[1], picked[0]) if picked else None


def _from_best_maneuver(forced: list[AssessedManeuver], rules: GradingRules) -> dict[str, Reported]:
    """Flows and times, from the maneuver with the largest FVC + FEV1 (a child's FEV0.75)."""
    fev = "fev075" if any("fev075" in maneuver.statuses for maneuver in forced) else "fev1"
    candidates = [
        (maneuver, worst(*statuses))
        for maneuver in forced
        if (statuses := [maneuver.statuses[i] for i in ("fvc", fev) if i in maneuver.statuses])
    ]
    picked = _pick(
        candidates,
        lambda b: b.values.get("fvc", 0) + b.values.get(fev, 0),
        pool_usable=rules.largest_of_usable,
    )
    if picked is None:
        return {}
    best, status = picked
    return {
        index: Reported(value, status, best)
        for index, value in best.values.items()
        if index not in _NEVER_FROM_BEST_MANEUVER
    }


def _put_in_order(
    values: dict[str, Reported], forced: list[AssessedManeuver], rules: GradingRules
) -> None:
    """Volumes come from different maneuvers, yet none may exceed one of a longer time."""
    floor: Reported | None = None
    for index in _SHORTEST_FIRST:
        found = values.get(index)
        if found and floor and found.value < floor.value:
            # This one is plainly too small. A larger usable one stands in, or else none.
            larger = [
                one
                for one in forced
                if one.values.get(index, 0.0) >= floor.value and not one.may_be_inflated
            ]
            if better := _largest(larger, index, pool_usable=False):
                values[index] = better
            elif _outweighs(floor, found):
                del values[index]
        if index in values and (floor is None or values[index].value >= floor.value):
            floor = values[index]
    # What is still out of order yields to the longer volume.
    ceiling_l = math.inf
    for index in reversed(_SHORTEST_FIRST):
        if index in values and values[index].value > ceiling_l:
            del values[index]
            smaller = [one for one in forced if one.values.get(index, 0.0) <= ceiling_l]
            if fitting := _largest(smaller, index, pool_usable=rules.largest_of_usable):
                values[index] = fitting
        ceiling_l = values[index].value if index in values else ceiling_l
    least_l = max((values[index].value for index in WINDOWS_S if index in values), default=0.0)
    most_l = values["fvc"].value if "fvc" in values else math.inf
    for index in ("fev3", "fev6"):
        if index in values and not least_l <= values[index].value <= most_l:
            del values[index]
        least_l = values[index].value if index in values else least_l


def _outweighs(shorter: Reported, longer: Reported) -> bool:
    as_good = shorter.status == "acceptable" or longer.status != "acceptable"
    return as_good and difference(shorter.value, longer.value) > _CHANCE_L


def _largest_fivc(forced: list[AssessedManeuver]) -> dict[str, Reported]:
    """A poor expiration does not spoil the breath in after it, but a false zero does."""
    measured = [
        maneuver
        for maneuver in forced
        if "fivc" in maneuver.values
        and "rejected" not in (maneuver.verdicts.status, maneuver.verdicts.fvc_status)
        and not any(f.code in ("zero_flow", "device_rejected") for f in maneuver.findings)
    ]
    best = max(measured, key=lambda maneuver: maneuver.values["fivc"], default=None)
    return {"fivc": Reported(best.values["fivc"], None, best)} if best else {}


def _tidal_means(maneuvers: list[AssessedManeuver]) -> dict[str, Reported]:
    """A slow maneuver has an IC and an ERV only if its tidal breathing was steady."""
    means = {}
    for index in ("ic", "erv"):
        steady = [
            one
            for one in maneuvers
            if one.statuses.get("vc") == "acceptable" and index in one.values
        ]
        if steady:
            mean = round_value(index, fmean(one.values[index] for one in steady))
            means[index] = Reported(mean, "acceptable", steady[0] if len(steady) == 1 else None)
    return means


def _add_ratios(values: dict[str, Reported]) -> None:
    for ratio, parts in RATIOS.items():
        top, bottom = values.get(parts[0]), values.get(parts[1])
        if top is None or bottom is None:
            # A ratio that was sent without its parts stays, but not one whose part was left out.
            source = values[ratio].source if ratio in values else None
            if source and set(parts) <= source.values.keys():
                del values[ratio]
            continue
        values[ratio] = Reported(
            round_value(ratio, top.value / bottom.value),
            worst(*(part.status for part in (top, bottom) if part.status)),
            top.source if top.source is bottom.source else None,
        )
