"""A streamed file gives what reading it whole gives, wherever its blocks end."""

import gzip
import io
import pickle
import random
from itertools import islice

import pytest

from spirofhir.intake import streaming
from spirofhir.intake.curves import blocks, shared_survey, table_file
from spirofhir.intake.curves.survey import Survey
from spirofhir.intake.options import ReadOptions
from spirofhir.intake.read import read_tests
from spirofhir.intake.streaming import FileReader
from spirofhir.model.errors import InputError, MalformedError, TooLargeError
from tests.support.cohorts import long_cohort, uk_biobank_cohort
from tests.support.device_files import CSV_OPTIONS, ZURICH
from tests.support.odd_tables import odd_table

OPTIONS = ReadOptions(**CSV_OPTIONS)


def described(outcome):
    if isinstance(outcome, InputError):
        return outcome.code, str(outcome)
    return outcome, outcome.content_hash()


def account(tests):
    try:
        return [(t.number, t.count, t.patient_id, described(t.outcome)) for t in tests]
    except InputError as error:
        return described(error)


def streamed(data, options=OPTIONS, map_in_order=None):
    reader = FileReader(options, map_in_order=map_in_order)
    for unread in reader.split(io.BytesIO(data)):
        yield from reader.read(pickle.loads(pickle.dumps(unread)), ZURICH)


def test_the_place_of_the_blocks_changes_nothing(monkeypatch):
    kinds = set()
    for seed in range(60):
        data, given = odd_table(seed)
        options, rng = ReadOptions.parse(given), random.Random(seed)
        monkeypatch.setattr(blocks, "BLOCK_BYTES", 2**22)
        whole = account(read_tests(data, options=options, timezone=ZURICH))
        monkeypatch.setattr(blocks, "BLOCK_BYTES", rng.randint(100, 2000))
        monkeypatch.setattr(streaming, "_CHUNK", rng.randint(4100, 9000))
        assert account(streamed(rng.choice([data, gzip.compress(data)]), options)) == whole, seed
        is_refused = isinstance(whole, tuple)
        kinds |= {"file refused"} if is_refused else {type(test[3][0]).__name__ for test in whole}
    assert kinds == {"file refused", "Session", "str"}


def mapped_ahead(function, items):
    """As workers do: on copies, and with more items taken than were asked for."""
    results = [pickle.loads(pickle.dumps(function(item))) for item in islice(items, 3)]
    for item in items:
        results.append(pickle.loads(pickle.dumps(function(item))))
        yield results.pop(0)
    yield from results


def split_up(data, options, map_in_order=None):
    try:
        return list(FileReader(options, map_in_order=map_in_order).split(io.BytesIO(data)))
    except InputError as error:
        return described(error)


def test_sharing_the_survey_changes_nothing(monkeypatch):
    shared, extend = set(), Survey.extend
    monkeypatch.setattr(Survey, "extend", lambda *both: (shared.add(seed), extend(*both)))
    for module in (shared_survey, table_file):
        monkeypatch.setattr(module, "FOOTER_WITHIN", 3)
    for seed in range(150):
        data, given = odd_table(seed)
        options, rng = ReadOptions.parse(given), random.Random(seed)
        monkeypatch.setattr(shared_survey, "STRETCH_BYTES", rng.randint(30, 3000))
        packed = rng.choice([data, gzip.compress(data)])
        assert split_up(packed, options, mapped_ahead) == split_up(data, options), seed
    assert len(shared) > 50


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_scattered_rows_make_the_tests_that_gathered_ones_do(pack, monkeypatch):
    header, *rows = long_cohort(3).splitlines(keepends=True)
    gathered = account(streamed("".join([header, *rows]).encode()))
    rows.sort(key=lambda row: row.split(",")[4])
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 5000)
    assert account(streamed(pack("".join([header, *rows]).encode()))) == gathered
    assert [len(session.maneuvers) for *_, (session, _) in gathered] == [3, 3, 3]


def test_only_a_whole_reading_has_a_limit_on_tests(monkeypatch):
    monkeypatch.setattr(table_file, "_MOST_TESTS", 2)
    data = uk_biobank_cohort(3).encode()
    assert [test.patient_id for test in streamed(data)] == ["1000", "1001", "1002"]
    with pytest.raises(TooLargeError, match="at most 2 tests"):
        next(read_tests(data, options=OPTIONS))


def test_a_gzip_file_that_is_cut_short_gives_no_test():
    data = gzip.compress(uk_biobank_cohort(60).encode())
    with pytest.raises(MalformedError, match="cut short"):
        next(streamed(data[:-100]))


def test_a_late_byte_decides_the_code_page_of_the_whole_file(monkeypatch):
    monkeypatch.setattr(streaming, "_CHUNK", 5000)
    data = uk_biobank_cohort(3).replace("\n1002,", "\nZoë,").encode("cp1252")
    options = ReadOptions(**CSV_OPTIONS, encoding="latin-1")
    assert [test.patient_id for test in streamed(data, options)] == ["1000", "1001", "Zoë"]


def test_a_file_that_ends_inside_a_quoted_maneuver_is_cut_short():
    with pytest.raises(MalformedError, match="line 3: The file is cut short"):
        next(streamed(uk_biobank_cohort(2).encode()[:-1500]))


@pytest.mark.parametrize(
    "bad",
    ["1001,F,41,16,", "1001,F,999,161,", "1001,Q,41,161,", "#REF!,F,41,161,", "1.2E+11,F,41,161,"],
)
def test_one_bad_detail_fails_its_own_test_and_no_other(bad):
    text = uk_biobank_cohort(4).replace("1001,F,41,161,", bad)
    first, second, *rest = (test.outcome for test in streamed(text.encode()))
    assert isinstance(second, InputError)
    patients = [(s.patient.sex, s.patient.age_years, s.patient.height_cm) for s in (first, *rest)]
    assert patients == [("male", 40, 160), ("male", 42, 162), ("female", 43, 163)]
