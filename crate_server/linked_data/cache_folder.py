"""The folders that hold stores and findings. A withdrawal deletes them, and so may anyone."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from crate_server.errors import CrateServerError
from crate_server.linked_data.selection import Selection
from crate_server.storage import durable
from crate_server.storage.locks import lock_file

_STATE = "state.json"


@contextmanager
def cache_folder(parent: Path | None, name: str, selections: Sequence[Selection]) -> Iterator[Path]:
    """A folder for what is made of these selections, held against others. In a read-only hub it is temporary."""
    with ExitStack() as cleanup:
        try:
            if parent is None:
                raise PermissionError
            folder = parent / "linked-data" / name
            folder.mkdir(parents=True, exist_ok=True)
            cleanup.enter_context(lock_file(folder.with_suffix(".lock")))
        except OSError:
            folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        try:
            yield folder
        finally:
            check_current(folder, selections)


def check_current(folder: Path, selections: Sequence[Selection]) -> None:
    """A withdrawal may have deleted the folder before we wrote its file into it again."""
    try:
        for selection in selections:
            selection.check_no_withdrawal()
    except CrateServerError:
        durable.remove(folder)
        raise


def read_state(folder: Path) -> dict[str, Any]:
    """What the folder holds. Nothing, if the last change to it was not finished."""
    try:
        state = json.loads((folder / _STATE).read_bytes())
    except (OSError, ValueError):
        return {}
    return state if isinstance(state, dict) else {}


def drop_state(folder: Path) -> None:
    (folder / _STATE).unlink(missing_ok=True)


def write_state(folder: Path, state: dict[str, Any]) -> None:
    durable.replace_file(folder / _STATE, [json.dumps(state).encode()])


def empty(folder: Path) -> None:
    durable.remove(folder)
    folder.mkdir(parents=True)
