"""Real curves, against the values that the ATS or the device states for them."""

import numpy as np
import pytest

from spirofhir.analysis.grading.values import with_ratios
from tests.support.curves import codes, measure, measure_as, real_curves

# Stated key -> our index, the factor to our unit, and the tolerance.
STATED = {
    "fvc_l": ("fvc", 1, 0.015),
    "fev1_l": ("fev1", 1, 0.015),
    "fev05_l": ("fev05", 1, 0.015),
    "fev075_l": ("fev075", 1, 0.015),
    "fev3_l": ("fev3", 1, 0.015),
    "fev6_l": ("fev6", 1, 0.015),
    "bev_l": ("bev", 1, 0.025),
    "pef_l_s": ("pef", 1, 0.05),
    "fef2575_l_s": ("fef25_75", 1, 0.05),
    "fef25_l_s": ("fef25", 1, 0.05),
    "fef50_l_s": ("fef50", 1, 0.05),
    "fef75_l_s": ("fef75", 1, 0.05),
    "fev1_fvc_pct": ("fev1_fvc", 0.01, 0.005),
    "fet_s": ("fet", 1, 0.1),
    "time_zero_s": ("time_zero", 1, 0.01),
    "t0_to_pef_ms": ("time_to_pef", 0.001, 0.01),
    "rise_time_ms": ("rise_time", 0.001, 0.001),
}
VOLUMES = ("fvc_l", "fev1_l", "bev_l", "fef2575_l_s")


def misses(maneuver, measurement, keys=STATED):
    found = []
    for key in maneuver.expected.keys() & set(keys):
        index, factor, tolerance = STATED[key]
        value = with_ratios(measurement.values).get(index)
        # The device repeats FVC as FEV6 if FET is short; without a plateau the standard does not.
        if index == "fev6" and not measurement.plateau and measurement.effort_s < 6:
            assert value is None
        elif value != pytest.approx(maneuver.expected[key] * factor, abs=tolerance):
            found.append((maneuver.id, key, value, maneuver.expected[key]))
    return found


@pytest.fixture
def maneuvers(conformance_data):
    found = list(real_curves(conformance_data).values())
    assert sum(bool(maneuver.expected) for maneuver in found) >= 56
    return found


@pytest.mark.parametrize("method", ["peak_flow", "steepest_80ms"])
def test_every_stated_value(maneuvers, method):
    assert [
        miss
        for maneuver in maneuvers
        for miss in misses(maneuver, maneuver.measure(time_zero=method))
    ] == []


def test_the_other_signal_gives_the_same_volumes(maneuvers):
    # PEF is left out: it is defined differently for the two signals.
    found = []
    for maneuver in maneuvers:
        other = "volume" if maneuver.signal == "flow" else "flow"
        flow = maneuver.flow
        if other == "flow":
            # A slope over 80 ms is what these waveforms' values were stated for.
            flow = maneuver.measure().trace.flow_l_s
        keys = VOLUMES if other == "volume" else (*VOLUMES, "pef_l_s")
        found += misses(maneuver, measure_as(other, flow, maneuver.interval_s), keys)
    assert found == []


def test_flows_at_100_hz_give_the_same_volumes(maneuvers):
    fast = [maneuver for maneuver in maneuvers if maneuver.interval_s == 0.002]
    assert len(fast) == 26
    assert [m for b in fast for m in misses(b, measure(b.samples[::5]), VOLUMES)] == []


def test_the_wrong_sign_gives_no_numbers(maneuvers):
    for maneuver in maneuvers:
        inverted = maneuver.measure(expiration="negative")
        assert (inverted.values, codes(inverted)) == ({}, ["no_expiration"]), maneuver.id
        assert "sign" in inverted.findings[0].message, maneuver.id


def test_fvc_is_the_largest_volume_and_not_the_last(conformance_data):
    maneuver = real_curves(conformance_data)["ukb-example"]
    assert maneuver.samples[-1] < maneuver.samples.max()
    assert maneuver.measure().values["fvc"] == pytest.approx(np.ptp(maneuver.samples), abs=0.002)
