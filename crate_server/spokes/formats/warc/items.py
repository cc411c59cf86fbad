"""What web archives hold, as one item: a history of captures, or one snapshot if it is an export of ours."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from crate_server.hub import REDIRECTS_NAME
from crate_server.spokes.captures.capture import EMPTY_SHA256, WebCapture, date_of, unfiled_path
from crate_server.spokes.captures.held import HeldCaptures, root_of_item
from crate_server.spokes.captures.hosts import ranked_hosts
from crate_server.spokes.captures.revisits import resolve_revisits
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.foreign_xml import parse_mods
from crate_server.spokes.formats.origin import ExportOrigin
from crate_server.spokes.formats.warc.files import incoming_file
from crate_server.spokes.formats.warc.own_fields import ALL_VERSIONS, FILE_COUNT
from crate_server.spokes.formats.warc.reader import WarcReader
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record
from crate_server.spokes.scratch import Scratch
from crate_server.webcontent.paths import path_of_url

_INFO_KEYS = {"title": "title", "description": "description.abstract", "publisher": "publisher", "rights": "rights"}
_INFO_KEYS |= {"creator": "contributor.author", "subject": "subject", "ispartof": "relation.ispartof"}


def read_archives(files: Mapping[str, Path], scratch: Scratch) -> Item:
    """`files` are WARC or ARC files, by the names that messages are to give them."""
    reader = WarcReader(scratch)
    reader.read(files)
    info = dict(reader.info_fields())
    export = reader.origins[0] if len(reader.origins) == len(files) == 1 else None
    captures = reader.table.value("SELECT count(*) FROM captures")
    if not captures and not (export and reader.mods):
        losses = reader.damaged.all()
        cause = f", as it is damaged: {losses[0].removesuffix('.')}" if losses else ""
        raise InvalidSourceError(f"it holds no capture that can be read{cause}")
    item = Item(None, {}, *_records(reader), absent=reader.absent.all(), warnings=tuple(reader.warnings()))
    if (
        export
        and not reader.mods
        and (ALL_VERSIONS in info or info.get(FILE_COUNT) != str(reader.table.value("SELECT count(*) FROM identities")))
    ):
        reader.damaged.add(f"{next(iter(files))} is cut off before its last record.")
    item = replace(item, damaged=reader.damaged.all())
    if export and (ALL_VERSIONS not in info or not captures):
        return _exported_snapshot(reader, item, export, scratch)
    if export:
        return replace(item, label=export.package, site_url=export.site_url, captures=reader.table)
    site_url = next((host.url for host in ranked_hosts(reader.table)), None)
    return replace(item, label=site_url, site_url=site_url, captures=reader.table)


def _records(reader: WarcReader) -> tuple[tuple[Record, ...], str | None]:
    if reader.mods:
        return (Record("mods.xml", "text/xml", reader.mods),), parse_mods(reader.mods, "its MODS record")
    if not reader.info:
        return (), None
    info = [] if reader.origins else reader.info_fields()
    known = [dublin_core.field(_INFO_KEYS[key], value) for key, value in info if key in _INFO_KEYS]
    return (Record("warcinfo.txt", "application/warc-fields", reader.info),), dublin_core.to_mods(
        known
    ) if known else None


def _exported_snapshot(reader: WarcReader, item: Item, export: ExportOrigin, scratch: Scratch) -> Item:
    """It is compared with the snapshot that left, so it is one state, whatever the dates of its files."""
    table = reader.table
    root = export.site_url or root_of_item(export.package)
    repeats = {number for number, _ in table.select("kind = 'revisit'") if reader.identity(number) is None}
    resolve_revisits(table, HeldCaptures(table, None))
    files: dict[str, IncomingFile] = {}
    redirects = {}
    last = None
    for number, capture in table.select("1 ORDER BY moment, id"):
        last = capture.second
        capture = capture._replace(
            path=path_of_url(capture.url, root), location_path=path_of_url(capture.location or "", root)
        )
        if capture.is_redirect:
            redirects[capture.path] = {"status": capture.status, "to": capture.location_path}
        if number not in repeats and (path := _path_of(capture, reader.identity(number))) is not None:
            file = scratch.place(path)
            table.copy_payload(capture.sha256 or EMPTY_SHA256, file)
            files[path] = incoming_file(table, number, file)
    listing = Record(
        REDIRECTS_NAME, "application/json", json.dumps(redirects, sort_keys=True).encode(), descriptive=False
    )
    return replace(
        item,
        label=export.package,
        files=files,
        records=(*item.records, listing) if redirects else item.records,
        site_url=export.site_url,
        origin=export.event,
        part_of=export.part_of,
        absent=(),
        captured=None if last is None else date_of(last),
    )


def _path_of(capture: WebCapture, identity: str | None) -> str | None:
    """A record without a CRATE was added in custody, unless it is a redirect or an error with no payload."""
    if capture.kind == "revisit":
        return None
    if identity is not None:
        return identity
    return capture.path if capture.is_file else unfiled_path(capture) if capture.sha256 else None
