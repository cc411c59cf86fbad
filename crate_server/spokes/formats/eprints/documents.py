"""EPrints' documents, each a group of files with one security level and one embargo."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta

import pybase64
from lxml import etree

from crate_server.crate.xml_text import element
from crate_server.hub import CLOSED, OPEN, Access, in_force
from crate_server.spokes.export import ExportEntry
from crate_server.spokes.formats.foreign_xml import text_of
from crate_server.spokes.sources import digests_of

_GENERATED = "http://eprints.org/relation/isVolatileVersionOf"
_STAFF_FIELDS = ("formatdesc", "language", "license", "content", "embargo_reason")
_DAY = re.compile(r"(\d{4})(?:-(\d\d?))?(?:-(\d\d?))?")
_LINE_BYTES = 57


def generated_from(document: etree._Element) -> str | None:
    """The address of the document that EPrints made it from, as it does thumbnails."""
    relations = document.iterfind("{*}relation/{*}item")
    return next(
        (text_of(item.find("{*}uri")) for item in relations if text_of(item.find("{*}type")) == _GENERATED), None
    )


def read_access(document: etree._Element) -> tuple[Access, str | None]:
    """Any audience short of the public counts as closed. With it comes a clause on what was guessed."""
    security = text_of(document.find("{*}security")).lower()
    embargo = text_of(document.find("{*}date_embargo"))
    is_public = security in ("", "public")
    if not embargo:
        return OPEN if is_public else CLOSED, None
    if not (day := _first_open_day(embargo)):
        return CLOSED, f"its embargo {embargo[:40]!r} is no date, so it is closed without an end"
    access = Access(True, day)
    if is_public and in_force(access):
        return access, f"it is public but has an embargo, so it is {access}"
    return access, None if day == embargo or is_public else f"its embargo {embargo} was taken as {access}"


def by_access(entries: Iterable[ExportEntry]) -> dict[Access | None, list[ExportEntry]]:
    """The files of each document, the open one first."""
    groups: dict[Access | None, list[ExportEntry]] = defaultdict(list)
    for entry in entries:
        groups[entry.access].append(entry)
    return dict(sorted(groups.items(), key=lambda group: group[0] is not None))


def terms_xml(access: Access | None) -> str:
    """An empty date clears the one that a document has."""
    if access is None:
        return element("security", "public")
    return element("security", "staffonly") + element("date_embargo", access.until or "")


def staff_fields(held: Iterable[etree._Element], entries: Sequence[ExportEntry]) -> str:
    """The licence and the like of the first held document that has one of these files."""
    names = {entry.name for entry in entries}
    for document in held:
        if not names.isdisjoint(map(text_of, document.iterfind("{*}files/{*}file/{*}filename"))):
            return "".join(element(name, text_of(document.find(f"{{*}}{name}")) or None) for name in _STAFF_FIELDS)
    return ""


def document_xml(
    access: Access | None, entries: Sequence[ExportEntry], main: ExportEntry, more: str
) -> Iterator[bytes]:
    about = element("mime_type", main.media_type) + element("main", main.name)
    yield f"<document>\n<format>other</format>{terms_xml(access)}{about}{more}\n<files>\n".encode()
    for entry in entries:
        yield from file_xml(entry)
    yield b"</files>\n</document>\n"


def file_xml(entry: ExportEntry) -> Iterator[bytes]:
    md5 = digests_of(entry.chunks(), ["md5"])["md5"]
    yield (
        f"<file>{element('filename', entry.name)}{element('mime_type', entry.media_type)}<hash>{md5}</hash>"
        f'<hash_type>MD5</hash_type><filesize>{entry.size}</filesize>\n<data encoding="base64">'
    ).encode()
    pending = b""
    for chunk in entry.chunks():
        pending += chunk
        whole = len(pending) - len(pending) % _LINE_BYTES
        yield pybase64.encodebytes(pending[:whole])
        pending = pending[whole:]
    yield pybase64.encodebytes(pending) + b"</data></file>\n"


def encoded_size(size: int) -> int:
    """At least what `file_xml` makes of a file, with room for its name and for the elements around it."""
    return -(-size // _LINE_BYTES) * 77 + 2048


def _first_open_day(text: str) -> str | None:
    """An embargo until a month or a year lasts to its end."""
    if not (match := _DAY.fullmatch(text)):
        return None
    try:
        day = date(int(match[1]), int(match[2] or 12), int(match[3] or 1))
        return (day if match[3] else (day + timedelta(days=31)).replace(day=1)).isoformat()
    except (ValueError, OverflowError):
        return None
