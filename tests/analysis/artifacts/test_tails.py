"""Tails that differ by a flow that is built in."""

import pytest

from spirofhir.analysis.artifacts.tails import offset_beside_others
from tests.support.curves import measure_as, textbook_flow

GOOD = textbook_flow(tau_s=0.55, length_s=7)


def found(offset_l_s, *others_l_s, scale=1.0, device_type="flow"):
    """The finding on a maneuver with this offset, beside maneuvers with the others."""

    def offset_by(flow, offset_l_s):
        flow = flow + offset_l_s * (flow > 0)
        return measure_as("volume", flow, device_type=device_type).detection.curve

    others = [offset_by(GOOD, each) for each in others_l_s]
    return offset_beside_others(offset_by(scale * GOOD, offset_l_s), others)


@pytest.mark.parametrize(("offset_l_s", "way"), [(0.06, "more"), (-0.06, "less")])
def test_a_steady_difference_is_a_zero_flow_error_of_its_size(offset_l_s, way):
    finding = found(offset_l_s, 0, 0)
    assert (finding.code, way in finding.message) == ("zero_flow", True)
    assert finding.size == pytest.approx(0.06, abs=0.005)


def test_a_lower_tail_on_a_volume_spirometer_is_a_leak():
    assert found(-0.06, 0, 0, device_type="volume").code == "leak"


@pytest.mark.parametrize("other_l_s", [0.06, -0.06])
def test_a_good_maneuver_is_not_blamed_for_the_others_offset(other_l_s):
    assert found(0, other_l_s) is None


def test_a_much_larger_maneuver_is_not_put_down_to_a_small_offset():
    assert found(0.06, 0, 0, scale=1.1) is None
