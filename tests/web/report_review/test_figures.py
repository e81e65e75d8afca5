import lxml.html
import numpy as np
import pytest

from spirofhir.analysis.pipeline import analyze_session
from spirofhir.model.session import Session
from spirofhir.web.report_review.figures import WIDTH_MM, overlay
from tests.support.service import session_data


@pytest.mark.parametrize("name", ["normal", "obstruction", "child"])
def test_two_liters_a_second_are_as_long_as_one_liter(name):
    analysis = analyze_session(Session.parse(session_data(name)))
    plot, values = overlay(analysis), analysis.result.maneuvers[0].values
    path = lxml.html.fromstring(plot.svg).xpath("//g[@data-maneuver='1']/path/@d")[0]
    x, y = np.array(path[1:].split(","), float).reshape(-1, 2).T
    mm_per_l, mm_per_l_s = (
        (x.max() - x[0]) / values["fvc"],
        np.ptp(y) / (values["pef"] + values["pif"]),
    )
    assert mm_per_l == pytest.approx(2 * mm_per_l_s, rel=0.02)
    assert plot.width_mm == pytest.approx(WIDTH_MM)
