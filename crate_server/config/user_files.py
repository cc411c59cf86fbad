"""Reading the text files that people write (settings, site lists) however their editor saved them."""

import codecs
import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from crate_server.errors import UsageError

MAX_BYTES = 16 * 2**20
# UTF-32's marks come first because one of them starts with UTF-16's.
WIDE_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

log = logging.getLogger(__name__)


def decode_text(data: bytes, name: str, warn: Callable[[str], None] = log.warning) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, else Windows-1252 with a warning. Lines come back ending in LF."""
    encoding = next((encoding for mark, encoding in WIDE_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise UsageError(f"{name} starts as {encoding.upper()} but is not; save it as UTF-8.") from None
        warn(f"{name} is not UTF-8, so it was read as Windows-1252; save it as UTF-8 if letters look wrong.")
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise UsageError(f"{path} is larger than {MAX_BYTES // 2**20} MiB; check that it is the right file.")
    return decode_text(data, str(path))


def parse_toml(text: str, name: str) -> dict[str, Any]:
    import tomllib

    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{name} is not valid TOML: {error}.") from None
    except RecursionError:
        raise UsageError(f"{name} is nested too deeply to be settings.") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The cure for a mistyped name, to follow a semicolon: the nearest known name, or else all of them."""
    import difflib

    names = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}."


def checked_keys(table: Mapping[str, Any], known: Iterable[str], where: str) -> dict[str, Any]:
    """Return the table with its keys in lower case, or refuse a key that is unknown or given twice."""
    names = set(known)
    checked: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() not in names:
            raise UsageError(f"Unknown setting {key!r} in {where}; {suggestion(key, names)}")
        if key.lower() in checked:
            raise UsageError(f"The setting {key!r} is given twice in {where}; remove one.")
        checked[key.lower()] = value
    return checked
