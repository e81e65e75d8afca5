import pytest

from spirofhir.intake.dates import parse_instant
from spirofhir.model.errors import InputError


@pytest.mark.parametrize("text", ["25/03/2026 14:05", "03/25/2026 2:05 PM", "25.03.2026 14:05:00"])
def test_a_date_that_can_be_read_only_one_way_is_read(text):
    assert parse_instant(text, "line 2") == "2026-03-25T14:05:00"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("25.03.2026", "date and time"),
        ("25.03.2026 25:00", "Not a time of day"),
        ("25.03.2026 14:60", "Not a time of day"),
        ("04/03/2026 14:05", "either way round"),
    ],
)
def test_a_time_is_never_guessed(text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        parse_instant(text, "line 2")
    assert refusal.value.faults[0].path == "line 2"
