"""A snapshot as WARC records: a response for each file, and its CRATE as a metadata record."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from urllib.parse import unquote

from crate_server import __version__
from crate_server.crate import MEDIA_TYPE, BytesContent
from crate_server.crate.times import timestamp
from crate_server.hub import REDIRECTS_NAME, Snapshot, StoredFile, new_identifier, read_redirects
from crate_server.spokes.export import Export
from crate_server.spokes.formats import origin
from crate_server.spokes.formats.warc import records
from crate_server.spokes.sources import digests_of
from crate_server.webcontent.pages import bare_type
from crate_server.webcontent.paths import INDEX_NAMES

_HTTP = "application/http; msgtype=response"
_IDENTICAL = "http://netpreserve.org/warc/1.1/revisit/identical-payload-digest"
_HEADER_LINE = re.compile(r"^([A-Za-z0-9-]+):(.*)$", re.MULTILINE)
# These told of the transfer, and the stored bytes are decoded and whole.
_OF_TRANSFER = ("content-length", "content-encoding", "transfer-encoding", "content-range", "connection", "keep-alive")


def warc_bytes(export: Export) -> Iterator[bytes]:
    snapshot = export.snapshot
    head = snapshot.head
    root = head.site_url or root_of_item(export.name)
    info = {
        "software": f"crate-server {__version__}",
        "format": "WARC File Format 1.1",
        "isPartOf": head.objid,
        records.FILE_COUNT: str(len(snapshot.paths())),
        origin.LABEL: origin.origin_note(export),
    }
    info_block = records.header_bytes("", info.items()).strip() + b"\r\n"
    warcinfo = _fields("warcinfo", None, timestamp(), "application/warc-fields")
    yield from records.gzipped_record(warcinfo, lambda: [info_block])
    for file in snapshot.files():
        yield from _file_records(snapshot, file, root)
        export.advance()
    yield from _redirects(snapshot, root)
    # Last, so that a file which was cut between two records can be told from a whole one.
    mods = _fields("metadata", snapshot.summary.event, head.mods.created, records.MODS_TYPE)
    yield from records.gzipped_record(mods, lambda: [head.mods.xml.encode()])


def root_of_item(name: str) -> str:
    """An address for a package that is no site. The domain is reserved, so it is nobody's."""
    return f"http://{re.sub('[^a-z0-9]+', '-', name.lower()).strip('-')[:60] or 'item'}.invalid/"


def _file_records(snapshot: Snapshot, file: StoredFile, root: str) -> Iterator[bytes]:
    package = snapshot.package
    url = _url(file.path, root)
    sha1 = digests_of(package.read(file), ["sha1"])["sha1"]
    payload = {"WARC-Payload-Digest": records.digest_label(bytes.fromhex(sha1))}
    header = records.header_bytes("HTTP/1.1 200 OK", _http_fields(snapshot, file))
    response = _fields("response", url, file.captured, _HTTP) | payload
    yield from records.gzipped_record(response, lambda: chain([header], package.read(file)))
    refers_to = {"WARC-Refers-To": response["WARC-Record-ID"]}
    # Under the page's own address, replay tools could serve this in the page's place.
    metadata = _fields("metadata", file.identifier, file.captured, MEDIA_TYPE) | refers_to
    yield from records.gzipped_record(metadata, partial(package.read, file.crate))
    parent, slash, name = file.path.rpartition("/")
    if name in INDEX_NAMES and "?" not in parent and snapshot.linked_file(parent + slash) == file:
        alias = _fields("revisit", _url(parent + slash, root), file.captured, _HTTP) | payload | refers_to
        alias |= {"WARC-Refers-To-Target-URI": url, "WARC-Refers-To-Date": file.captured, "WARC-Profile": _IDENTICAL}
        yield from records.gzipped_record(alias | {records.CRATE_ALIAS: "index"}, lambda: [header])


def _http_fields(snapshot: Snapshot, file: StoredFile) -> Iterable[tuple[str, str]]:
    descriptions = snapshot.package.descriptions(file)
    text = next((description.text for description in descriptions if description.label == records.HEADERS_LABEL), "")
    fields = [(name, value.strip()) for name, value in _HEADER_LINE.findall(text) if name.lower() not in _OF_TRANSFER]
    served = next((value for name, value in fields if name.lower() == "content-type"), "")
    media_type = served if served and bare_type(served) == bare_type(file.media_type) else file.media_type
    others = (pair for pair in fields if pair[0].lower() != "content-type")
    return (("Content-Type", media_type), *others, ("Content-Length", str(file.size)))


def _redirects(snapshot: Snapshot, root: str) -> Iterator[bytes]:
    if attachment := snapshot.attachment(REDIRECTS_NAME):
        for path, move in read_redirects(snapshot).items():
            fields = (("Location", _url(move["to"], root)), ("Content-Length", "0"))
            block = BytesContent(records.header_bytes(f"HTTP/1.1 {move['status']} Redirect", fields)).chunks
            yield from records.gzipped_record(_fields("response", _url(path, root), attachment.created, _HTTP), block)


def _url(path: str, root: str) -> str:
    if not path.startswith("//"):
        return root + path
    host, _, rest = path[2:].partition("/")
    return f"{root.partition(':')[0]}://{unquote(host)}/{rest}"


def _fields(kind: str, target: str | None, date: str, media_type: str) -> dict[str, str]:
    fields = {"WARC-Type": kind, "WARC-Record-ID": f"<{new_identifier()}>", "WARC-Date": date}
    return fields | ({"WARC-Target-URI": target} if target else {}) | {"Content-Type": media_type}
