"""The made-up files of examples/ give the values that their curves were computed to have."""

import pytest

import spirofhir
from tests.support.conformance import ROOT
from tests.support.device_files import CSV_OPTIONS, KnownManeuver, read

WOMAN = {"sex": "female", "age_years": 45, "height_cm": 164}


def volumes(pef_l_s):
    known = KnownManeuver(pef_l_s, seconds=6)
    return known.fvc, known.fev1


@pytest.mark.parametrize(
    ("name", "options", "tests"),
    [
        ("export.xml", {}, [volumes(6.5)]),
        ("curves.csv", CSV_OPTIONS | WOMAN, [volumes(6.5)]),
        ("cohort.csv", {"conditions": "btps"}, [volumes(6.5), volumes(5.5)]),
        ("Results.wsp", WOMAN, [(3.45, 2.8)]),
    ],
)
def test_an_example_file_is_read_and_interpreted(name, options, tests):
    sessions = read((ROOT / "examples" / name).read_bytes(), **options)
    for session, expected in zip(sessions, tests, strict=True):
        result = spirofhir.analyze(session)
        indices = result.phases["pre"].indices
        assert (indices["fvc"].value, indices["fev1"].value) == pytest.approx(expected, abs=0.003)
        assert result.interpretation.pattern != "not_interpretable"
