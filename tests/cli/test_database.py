from tests.support import commands

run = commands.run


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
