"""An export as WACZ 1.1.1: the WARC, its index and page list, and a manifest with their digests."""

import hashlib
import json
import re
import sqlite3
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from crate_server import __version__
from crate_server.crate.times import timestamp
from crate_server.spokes.captures.capture import WebCapture
from crate_server.spokes.export import Export
from crate_server.spokes.formats.warc.wacz_reader import MANIFEST, MANIFEST_DIGEST
from crate_server.spokes.formats.warc.writer import OutgoingRecord, export_records
from crate_server.spokes.outputs import Output, ZipOutput, write_file
from crate_server.storage.digests import sha256_of
from crate_server.webcontent.pages import HTML_TYPES, bare_type, read_page
from crate_server.webcontent.paths import DEFAULT_PORTS, INDEX_NAMES

_WARC_NAME = "data.warc.gz"
_PAGES_HEADER = {"format": "json-pages-1.0", "id": "pages", "title": "All Pages"}
_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE captures (line TEXT);
CREATE TABLE pages (rank INTEGER, url TEXT, date TEXT, title TEXT);
"""


def write_wacz(export: Export, target: Path) -> None:
    """Nothing is deflated, as a player reads the WARC by offset."""
    with closing(sqlite3.connect(export.scratch / "index.sqlite")) as index, zipfile.ZipFile(target, "x") as archive:
        index.executescript(_SCHEMA)
        output = ZipOutput(archive, target.stem)
        add = partial(_add, output, export.scratch)
        resources = [
            add(f"archive/{_WARC_NAME}", _indexed_warc(export, index)),
            add("indexes/index.cdxj", _index_lines(index)),
            add("pages/pages.jsonl", _page_lines(index)),
        ]
        manifest = json.dumps(_manifest(export, index) | {"resources": resources}, indent=2).encode()
        output.write_bytes(MANIFEST, manifest)
        seal = {"path": MANIFEST, "hash": f"sha256:{hashlib.sha256(manifest).hexdigest()}"}
        output.write_bytes(MANIFEST_DIGEST, json.dumps(seal, indent=2).encode())


def surt_key(url: str) -> str:
    """An address in the form by which an index is sorted and searched: `com,example)/a?b=1&c=2`."""
    parts = urlsplit(url.lower())
    if parts.scheme not in DEFAULT_PORTS or not parts.hostname:
        return url
    host = ",".join(reversed(re.sub(r"^www\d*\.", "", parts.hostname).split(".")))
    port = f":{parts.port}" if parts.port not in (None, DEFAULT_PORTS[parts.scheme]) else ""
    query = "?" + "&".join(sorted(parts.query.split("&"))) if parts.query else ""
    return f"{host}{port}){parts.path or '/'}{query}"


def _indexed_warc(export: Export, index: sqlite3.Connection) -> Iterator[bytes]:
    offset = 0
    for record in export_records(export):
        start = offset
        for chunk in record.gzipped():
            offset += len(chunk)
            yield chunk
        if record.capture and record.capture.url:
            index.execute(
                "INSERT INTO captures VALUES (?)", (_index_line(record, record.capture, start, offset - start),)
            )
            _add_page(export, index, record)


def _index_line(record: OutgoingRecord, capture: WebCapture, offset: int, length: int) -> str:
    is_revisit = record.fields["WARC-Type"] == "revisit"
    url = capture.url
    fields = {
        "url": url,
        "mime": "warc/revisit" if is_revisit else bare_type(capture.content_type),
        "status": str(200 if capture.is_file else capture.status or "-"),
        "digest": record.fields.get("WARC-Payload-Digest"),
        "length": str(length),
        "offset": str(offset),
        "filename": _WARC_NAME,
    }
    if capture.method != "GET":
        fields |= {"method": capture.method, "requestBody": ""}
        url += f"{'&' if '?' in url else '?'}__wb_method={capture.method}"
    try:
        key = surt_key(url)
    except ValueError:
        key = url
    stated = {name: value for name, value in fields.items() if value is not None}
    return f"{key} {re.sub('[^0-9]', '', capture.date)} {json.dumps(stated)}"


def _add_page(export: Export, index: sqlite3.Connection, record: OutgoingRecord) -> None:
    """A page is listed once for each version. The front page comes first."""
    capture = record.capture
    if capture and capture.is_file and record.file and bare_type(record.file.media_type) in HTML_TYPES:
        with export.snapshot.package.open(record.file) as stream:
            page = read_page(stream, record.file.media_type, references=False)
        rank = 0 if capture.path in ("", *INDEX_NAMES) else 2 if (capture.path or "").startswith("//") else 1
        row = (rank, capture.url, capture.date, (page.title if page else None) or capture.url)
        index.execute("INSERT INTO pages VALUES (?, ?, ?, ?)", row)


def _index_lines(index: sqlite3.Connection) -> Iterator[bytes]:
    for (line,) in index.execute("SELECT line FROM captures ORDER BY line"):
        yield f"{line}\n".encode()


def _page_lines(index: sqlite3.Connection) -> Iterator[bytes]:
    yield json.dumps(_PAGES_HEADER).encode() + b"\n"
    for number, (url, date, title) in enumerate(
        index.execute("SELECT url, date, title FROM pages ORDER BY rank, url, date"), 1
    ):
        yield json.dumps({"id": str(number), "url": url, "ts": date, "title": title}).encode() + b"\n"


def _manifest(export: Export, index: sqlite3.Connection) -> dict[str, object]:
    metadata = export.snapshot.metadata
    url, date = index.execute("SELECT url, date FROM pages ORDER BY rank, date DESC, url").fetchone() or (None, None)
    fields = {
        "profile": "data-package",
        "wacz_version": "1.1.1",
        "title": metadata.title,
        "description": metadata.description,
        "created": timestamp(),
        "software": f"crate-server {__version__}",
        "mainPageUrl": url,
        "mainPageDate": date,
    }
    return {name: value for name, value in fields.items() if value}


def _add(output: Output, scratch: Path, name: str, chunks: Iterable[bytes]) -> dict[str, object]:
    """Returns its entry in the manifest. Its size is found first, so that the zip uses ZIP64 only where it must."""
    with (file := scratch / "entry").open("wb") as stream:
        stream.writelines(chunks)
    write_file(output, name, file)
    entry = {
        "name": name.rpartition("/")[2],
        "path": name,
        "hash": f"sha256:{sha256_of(file)}",
        "bytes": file.stat().st_size,
    }
    file.unlink()
    return entry
