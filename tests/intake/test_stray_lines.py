"""Lines among a cohort's rows that are no rows: none may lose a person or move their samples."""

import io

import pytest

from spirofhir.intake.options import ReadOptions
from spirofhir.intake.read import read_tests
from spirofhir.intake.streaming import FileReader
from spirofhir.model.errors import InputError
from tests.support.device_files import CSV_OPTIONS

OPTIONS = ReadOptions(**CSV_OPTIONS)
FLOWS = [0, 0, 4, 8, 7, 6, 5, 4, 3, 2, 1, 0.5] + [0.25] * 68
HEADER = "patient_id,age,weight_kg,time_s,flow_l_s,comment"
SERIES_HEADER = "patient_id,age,weight_kg,unit,sample_rate_hz,samples,comment"


def long_rows(*people, once=False):
    return [
        f"{',,' if once and n else f'{person},40,75'},{n / 100:.2f},{flow},"
        for person in people
        for n, flow in enumerate(FLOWS)
    ]


def series_rows(*people):
    return [f"{person},40,75,L/s,100,{' '.join(map(str, FLOWS))}," for person in people]


def read(lines):
    tests = read_tests("".join(f"{line}\n" for line in lines).encode(), options=OPTIONS)
    return {test.patient_id: test.outcome for test in tests}


def assert_whole(found, *people):
    assert list(found) == list(people)
    for session in found.values():
        assert (session.patient.age_years, session.patient.weight_kg) == (40, 75)
        assert [maneuver.curve.samples for maneuver in session.maneuvers] == [FLOWS]


@pytest.mark.parametrize("end", ["\n", "\r\n", ""])
@pytest.mark.parametrize("quote", ['"', '"tired'])
@pytest.mark.parametrize(
    ("lines", "at"),
    [
        ([HEADER, *long_rows("P1", "P2")], 80),
        ([HEADER, *long_rows("P1", "P2")], 159),
        ([SERIES_HEADER, *series_rows("P1", "P2", "P3")], 2),
    ],
)
def test_a_quote_that_is_never_closed_refuses_the_file(lines, at, quote, end):
    spoiled = [line + quote * (n == at) for n, line in enumerate(lines)]
    data = ((end or "\n").join(spoiled) + end).encode()
    with pytest.raises(InputError, match=f"line {at + 1}: A quote opens"):
        list(FileReader(OPTIONS).split(io.BytesIO(data)))


@pytest.mark.parametrize("end", ["\n", ""])
def test_a_last_cell_may_hold_a_line_break(end):
    text = "\n".join([HEADER, *long_rows("P1", "P2")]) + '"good,\neffort"' + end
    tests = read_tests(text.encode(), options=OPTIONS)
    assert_whole({test.patient_id: test.outcome for test in tests}, "P1", "P2")


@pytest.mark.parametrize(
    "stray",
    [
        "Page 2",
        "Continued,,,,,",
        "Post bronchodilator",
        "All after salbutamol, 400 ug",
        "patient_id,weight_kg,age,time_s,flow_l_s,comment",
    ],
)
@pytest.mark.parametrize(
    ("lines", "at"),
    [
        ([HEADER, *long_rows("P1", "P2", once=True)], 40),
        ([HEADER, *long_rows("P1", "P2")], 81),
        ([HEADER, *long_rows("Ames", "Bell")], 81),
        ([SERIES_HEADER, *series_rows("P1", "P2", "P3")], 2),
    ],
)
def test_a_title_or_another_header_among_the_rows_refuses_the_file(lines, at, stray):
    with pytest.raises(InputError, match=f"line {at + 1}: A title or label among the rows"):
        read([*lines[:at], stray, *lines[at:]])


def test_a_person_without_samples_is_no_title():
    found = read([HEADER, *long_rows("P1"), "Q7", "Cole,40,75,,,", *long_rows("P2")])
    assert all("no samples" in str(found.pop(person)) for person in ("Q7", "Cole"))
    assert_whole(found, "P1", "P2")


def test_an_id_may_stand_on_a_line_of_its_own():
    rows = [HEADER, *long_rows("Subject 1", once=True), "Subject 2"]
    assert_whole(read([*rows, *long_rows("", once=True)]), "Subject 1", "Subject 2")


def test_joined_files_may_each_have_a_byte_order_mark():
    parts = [[f"\ufeff{HEADER}", *long_rows(person)] for person in ("P1", "P2")]
    assert_whole(read(parts[0] + parts[1]), "P1", "P2")


def test_a_footer_may_hold_commas_and_is_still_checked():
    lines = [HEADER, *long_rows("P1", "P2")]
    assert_whole(read([*lines, "Exported by the lab, London"]), "P1", "P2")
    refusals = read([*lines, "All after salbutamol, 400 ug"]).values()
    assert [str(each).startswith("line 162: This text is not read") for each in refusals] == [
        True
    ] * 2
    with pytest.raises(InputError, match="line 162: A title"):
        read([*lines, "All after salbutamol", *["Exported by the lab"] * 100])


def test_spaces_may_part_words_from_numbers():
    lines = [HEADER.removesuffix(",comment"), *long_rows("P1", "P2")]
    assert_whole(read([line.replace(",", " ") for line in lines]), "P1", "P2")
