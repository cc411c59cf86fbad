"""Opening a SQLite file whose schema has a version."""

import sqlite3
from pathlib import Path
from typing import Any


class SchemaVersionError(sqlite3.DatabaseError):
    """The file has another version of the schema, or none."""


def open_database(
    path: Path | str,
    version: int,
    schema: str = "",
    *,
    pragmas: str = "",
    verify: bool = False,
    upgrade: bool = False,
    **options: Any,
) -> sqlite3.Connection:
    """Connect, and create `schema` in a new file. Two processes may do so at once, so write it with IF NOT EXISTS.

    With `upgrade` the schema is also run on a file of an earlier version.
    `verify` reads the whole file for damage. `options` are those of `sqlite3.connect`.
    """
    database: sqlite3.Connection = sqlite3.connect(path, **options)
    try:
        database.executescript(pragmas)
        (found,) = database.execute("PRAGMA user_version").fetchone()
        if schema and (found == 0 or (upgrade and found < version)):
            database.executescript(f"BEGIN IMMEDIATE; {schema}; PRAGMA user_version = {version}; COMMIT")
        elif found != version:
            raise SchemaVersionError(f"its schema has version {found}, not {version}")
        if verify and database.execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("it is damaged")
    except sqlite3.Error:
        database.close()
        raise
    return database


def open_or_renew(path: Path, version: int, schema: str, **options: Any) -> sqlite3.Connection:
    """Start afresh if the file is damaged or of another version, but not if it is merely locked or out of reach."""
    try:
        return open_database(path, version, schema, **options)
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError:
        path.unlink()
        return open_database(path, version, schema, **options)
