import re

import pytest

from spirofhir.documents import wording
from spirofhir.documents.summary import summary_of
from spirofhir.documents.table import maneuver_tables, results_table
from tests.support.interchange import Report, coded, obx, values_session


def test_fev6_stands_in_for_an_fvc_that_was_never_measured():
    report = Report(values_session({"fev1": 1.6, "fev6": 3.4}))
    table = results_table(report.result)
    best = [column.key for column in table.columns].index("pre_best")
    shown = [(row.key, row.cells[best].text) for row in table.rows]
    assert shown == [("fev6", "3.40"), ("fev1", "1.60"), ("fev1_fev6", "0.47")]
    assert "fev6" in [column.key for column in maneuver_tables(report.result)[0].columns]
    sent = {one.key for one in summary_of(report.result)["results"]}
    assert sent == {"fev6-pre", "fev1-pre", "fev1_fev6-pre", "fev1-grade-pre"}
    assert b"fvc-grade" not in report.oru() + report.cda()
    assert "FVC" not in wording.quality(report.result.phases["pre"])


@pytest.mark.parametrize("values", [{"fev1": 1.6, "fev6": 3.4}, {"fev1": 1.6}])
def test_the_codes_of_fvc_go_out_without_a_value(values):
    report = Report(values_session(values))
    for code in ("fvc-pre", "fev1_fvc-pre", "fvc-rep-pre"):
        assert "dataAbsentReason" in coded(report.bundle(), code)
        assert str(obx(report.oru(), code)[5]) == ""
    cda = report.cda().decode()
    assert set(re.findall(r'<reference value="#(.+?)"', cda)) <= set(re.findall(' ID="(.+?)"', cda))


def test_beside_an_fvc_it_is_only_a_further_value():
    result = Report(values_session({"fev1": 1.6, "fev6": 3.4, "fvc": 3.6})).result
    assert [row.key for row in results_table(result).rows] == ["fvc", "fev1", "fev1_fvc"]
    assert "fev6" not in [column.key for column in maneuver_tables(result)[0].columns]
