"""The names of the files in a source."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress

from crate_server.config.terminal import printable
from crate_server.spokes.model import InvalidSourceError

MAX_DEPTH = 200
_OUTSIDE = re.compile(r"[/\\]|[A-Za-z]:[/\\]|[A-Za-z][A-Za-z0-9+.-]*://|file:")
_CLUTTER = (".ds_store", "__macosx", "desktop.ini", "thumbs.db", "ehthumbs.db", ".directory")
_MAX_SHOWN = 5


def inner_name(reference: str, where: str) -> str:
    """A reference as a plain relative name, in the form in which its UTF-8 bytes are listed in this locale."""
    segments = [segment for segment in reference.split("/") if segment not in ("", ".")]
    if _OUTSIDE.match(reference) or ".." in re.split(r"[/\\]", reference) or not segments or "\0" in reference:
        raise InvalidSourceError(f"{where} names {reference[:200]!r}, which is not within the package")
    name = "/".join(segments)
    with suppress(UnicodeError):
        name = os.fsdecode(name.encode("utf-8", "surrogateescape"))
    return name


def check_depth(name: str) -> None:
    if name.count("/") > MAX_DEPTH:
        raise InvalidSourceError(f"its folders are nested more than {MAX_DEPTH} deep")


def link_refused(name: str) -> InvalidSourceError:
    return InvalidSourceError(f"{name} is a link or a special file")


def is_clutter(name: str) -> bool:
    """Whether a file manager leaves entries of this name in the folders that it shows."""
    return name.lower() in _CLUTTER or name.startswith("._")


def some_names(names: Sequence[str]) -> str:
    """The first few for a message, and how many more there are."""
    shown = ", ".join(printable(name[:300]) for name in names[:_MAX_SHOWN])
    return f"{shown} and {len(names) - _MAX_SHOWN:,} more" if len(names) > _MAX_SHOWN else shown
