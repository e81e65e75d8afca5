import stat
from contextlib import closing

import pytest
from sqlalchemy import Integer, String, bindparam, func, literal, select

from spirofhir.model.errors import ConfigurationError, UnavailableError
from spirofhir.store.database import Database, asked_once


def test_sqlite_is_private_in_wal_mode_and_syncs_fully(tmp_path):
    path = tmp_path / "new folder" / "reports.db"
    with closing(Database(f"sqlite:///{path}")) as database, database.read() as tx:
        pragma = tx.connection().exec_driver_sql
        assert pragma("PRAGMA journal_mode").scalar() == "wal"
        assert pragma("PRAGMA synchronous").scalar() == 2
        assert pragma("PRAGMA foreign_keys").scalar() == 1
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.parametrize("url", ["sqlite://", "mysql://user:hunter2@db/x", "hunter2"])
def test_another_url_is_refused_without_its_password(url):
    with pytest.raises(ConfigurationError, match="SPIROFHIR_DATABASE_URL") as caught:
        Database(url)
    assert "hunter2" not in str(caught.value)


ECHO = select(bindparam("text", type_=String), literal("100%"), bindparam("number", type_=Integer))


@pytest.mark.parametrize("url", ["sqlite_url", "postgres_url"])
def test_a_look_up_takes_values_as_values(request, url):
    with closing(Database(request.getfixturevalue(url))) as database:
        for text in ("plain", "'; DROP TABLE report; -- %s %(number)s ?"):
            assert database.look_up(ECHO, {"number": 7, "text": text}) == [(text, "100%", 7)]


def test_a_look_up_on_postgresql_has_a_readers_limits_and_survives_a_lost_connection(postgres_url):
    limits = select(*(func.current_setting(f"{name}_timeout") for name in ("lock", "statement")))
    with closing(Database(postgres_url)) as database:
        with pytest.raises(UnavailableError):
            database.look_up(select(func.pg_terminate_backend(func.pg_backend_pid())), {})
        assert database.look_up(limits, {}) == [("5s", "30s")]
        assert database.engine.pool.checkedout() == 0


def test_only_within_one_read_is_a_question_asked_once(sqlite_url):
    asked = []
    ask = asked_once(lambda _, key: asked.append(key) or len(asked))
    with closing(Database(sqlite_url)) as database:
        for _ in range(2):
            with database.read() as tx:
                assert ask(tx, "a") == ask(tx, "a") != ask(tx, "b")
        with database.write() as tx:
            assert ask(tx, "a") != ask(tx, "a")
    assert asked == ["a", "b", "a", "b", "a", "a"]
