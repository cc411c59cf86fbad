"""Small JSON files that show whether they are whole, for state whose silent change would mislead."""

import json
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from crate_server.storage import durable

_KEY = "checksum"


def write_checked(path: Path, values: dict[str, Any]) -> None:
    durable.replace_file(path, [json.dumps(values | {_KEY: _checksum(values)}).encode()])


def read_checked(path: Path, *, may_lack_checksum: bool = False) -> dict[str, Any] | None:
    """None if the file is missing or damaged."""
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(values := json.loads(path.read_bytes()), dict):
            stated = values.pop(_KEY, None)
            return values if stated == _checksum(values) or (stated is None and may_lack_checksum) else None
    return None


def _checksum(values: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(values).encode())
