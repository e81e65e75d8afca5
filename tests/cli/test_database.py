import sqlite3
from contextlib import closing

import pytest

from tests.support import commands
from tests.support.records import restore_first_release

run = commands.run


@pytest.fixture
def is_untouched(request, tmp_path):
    """Puts the database of release 0.1.0 in the folder, and tells whether it is still that."""

    def dump():
        with closing(sqlite3.connect(tmp_path / "spirofhir.db")) as database:
            return list(database.iterdump())

    restore_first_release(request, f"sqlite:///{tmp_path}/spirofhir.db")
    before = dump()
    return lambda: dump() == before


def test_a_command_says_when_it_makes_a_database(run, tmp_path):
    first = run("keys create ehr --scope read")
    assert (first.status, len(first.text.split())) == (0, 1)
    assert f"Made a new database, {tmp_path.resolve() / 'spirofhir.db'}." in first.errors
    assert "SPIROFHIR_DATABASE_URL" in first.errors
    second = run("keys list")
    assert "\tehr\t" in second.text
    assert "new database" not in second.errors


def test_a_wrong_database_url_is_refused_and_makes_nothing(run, tmp_path, monkeypatch):
    monkeypatch.setenv("SPIROFHIR_DATABASE_URL", "spirofhir.db")
    done = run("keys list")
    assert (done.status, done.text, list(tmp_path.iterdir())) == (1, "", [])
    assert done.errors.startswith("spirofhir: SPIROFHIR_DATABASE_URL")


def test_a_listing_sets_up_an_empty_database(run, tmp_path):
    (tmp_path / "spirofhir.db").touch()
    done = run("deliveries list")
    assert (done.status, done.errors) == (0, "")


def test_keys_are_listed_from_an_older_database_as_it_is(run, is_untouched):
    done = run("keys list")
    assert (done.status, done.errors) == (0, "")
    assert "\tadmin\t" in done.text
    assert is_untouched()


@pytest.mark.parametrize("line", ["deliveries list", "patients merges 1 --system urn:oid:1.2"])
def test_other_listings_refuse_an_older_database(run, is_untouched, line):
    done = run(line)
    assert (done.status, done.text) == (1, "")
    assert "`spirofhir db upgrade`. First back it up" in done.errors
    assert is_untouched()


@pytest.mark.parametrize(
    "line",
    [
        *("db upgrade", "keys create ehr --scope read", "keys revoke admin"),
        *("deliveries retry --all", "deliveries discard 1"),
    ],
)
def test_a_command_that_migrates_says_so(run, is_untouched, line):
    done = run(line)
    assert done.status == 0
    assert done.errors.startswith("spirofhir: Migrating the database.")
    assert not is_untouched()
    assert run("db upgrade").errors == ""


def test_without_auto_migrate_only_db_upgrade_migrates(run, is_untouched, monkeypatch):
    monkeypatch.setenv("SPIROFHIR_AUTO_MIGRATE", "false")
    assert [run(line).status for line in ("keys list", "keys revoke admin")] == [1, 1]
    assert is_untouched()
    assert [run(line).status for line in ("db upgrade", "keys revoke admin")] == [0, 0]
