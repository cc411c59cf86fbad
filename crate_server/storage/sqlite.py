"""Opening a SQLite file of the work folder, whose loss costs only time."""

import sqlite3
from collections.abc import Callable
from pathlib import Path


def open_or_renew(path: Path, connect: Callable[[Path], sqlite3.Connection]) -> sqlite3.Connection:
    """Start afresh if the file is damaged or of another version, but not if it is merely locked or out of reach."""
    try:
        return connect(path)
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError:
        path.unlink()
        return connect(path)
