import sqlite3
from contextlib import closing

import pytest

from crate_server.storage.sqlite import SchemaVersionError, open_database, open_or_renew

SCHEMA = "CREATE TABLE IF NOT EXISTS notes (text TEXT)"


@pytest.fixture
def path(tmp_path):
    with closing(open_database(tmp_path / "notes.sqlite", 1, SCHEMA)) as database, database:
        database.execute("INSERT INTO notes VALUES ('kept')")
    return tmp_path / "notes.sqlite"


def notes(database):
    with closing(database):
        return database.execute("SELECT text FROM notes").fetchall()


def test_another_version_is_refused_and_left_alone(path):
    with pytest.raises(SchemaVersionError, match="version 1, not 2"):
        open_database(path, 2, SCHEMA)
    assert notes(open_database(path, 1)) == [("kept",)]


def test_a_file_that_may_be_lost_is_renewed_for_another_version_or_damage(path):
    assert notes(open_or_renew(path, 1, SCHEMA)) == [("kept",)]
    assert notes(open_or_renew(path, 2, SCHEMA)) == []
    path.write_bytes(b"not a database" * 100)
    assert notes(open_or_renew(path, 2, SCHEMA)) == []


def test_a_file_that_is_only_locked_is_not_renewed(path):
    with closing(sqlite3.connect(path)) as holder:
        holder.execute("BEGIN EXCLUSIVE")
        with pytest.raises(sqlite3.OperationalError, match="locked"):
            open_or_renew(path, 2, SCHEMA, timeout=0)
    assert notes(open_database(path, 1)) == [("kept",)]
