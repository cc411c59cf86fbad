"""WARC records for tests. warcio writes and reads them, so that our reader and writer never check each other."""

import base64
import gzip
import hashlib
import io
from typing import NamedTuple

from warcio import ArchiveIterator, WARCWriter
from warcio.statusandheaders import StatusAndHeaders

from crate_server.spokes import export_package
from tests.support.exports import contents

ROOT = "http://site.example/"


def date(when):
    """A year stands for noon on its 1 June."""
    return when if "T" in str(when) else f"{when}-06-01T12:00:00Z"


def address(name):
    return name if ":" in name else ROOT + name


def digest(body):
    return "sha1:" + base64.b32encode(hashlib.sha1(body).digest()).decode()


def _written(make):
    writer = WARCWriter(stream := io.BytesIO(), gzip=False)
    writer.write_record(make(writer))
    return stream.getvalue()


def _fields(when, more):
    return {"WARC-Date": date(when)} | {f"WARC-{key.replace('_', '-')}": value for key, value in more.items()}


def record(kind, name, when, block, media_type="text/plain", http=None, **more):
    """`more` are WARC fields without their prefix, such as Concurrent_To."""
    return _written(
        lambda writer: writer.create_warc_record(
            address(name),
            kind,
            io.BytesIO(block),
            len(block),
            "" if http else media_type,
            warc_headers_dict=_fields(when, more),
            http_headers=http,
        )
    )


def http_head(status, headers):
    return StatusAndHeaders(status, list(({"Content-Type": "text/html"} | (headers or {})).items()), "HTTP/1.1")


def response(name, when, body, status="200 OK", headers=None, **more):
    return record("response", name, when, body, http=http_head(status, headers), **more)


def redirect(name, when, target):
    return response(name, when, b"", "301 Moved Permanently", {"Location": address(target)})


def request(name, when, method, **more):
    head = StatusAndHeaders(f"{method} /{name} HTTP/1.1", [("Host", "site.example")], is_http_request=True)
    return record("request", name, when, b"", http=head, **more)


def revisit(name, when, body=None, of=None, status="200 OK", **more):
    """It names its original by the digest of `body`, or as `of`, an address and a date, or both."""
    more = {"Profile": "http://netpreserve.org/warc/1.0/revisit/identical-payload-digest"} | more
    more |= {} if body is None else {"Payload_Digest": digest(body)}
    more |= {"Refers_To_Target_URI": address(of[0]), "Refers_To_Date": date(of[1])} if of else {}
    return record("revisit", name, when, b"", "application/http", status and http_head(status, None), **more)


def warcinfo(**fields):
    return _written(lambda writer: writer.create_warcinfo_record("crawl.warc.gz", fields))


def arc_record(url, when, block):
    return b"%b 192.0.2.1 %b text/html %d\n%b\n" % (url.encode(), when.encode(), len(block), block)


ARC_HEAD = arc_record(
    "filedesc://a.arc", "19990101000000", b"1 0 Test\nURL IP-address Archive-date Content-type Archive-length\n"
)


def write_warc(path, *records):
    """A name that ends in .gz gets a gzip member for each record."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(gzip.compress(one) if path.suffix == ".gz" else one for one in records))
    return path


class Row(NamedTuple):
    kind: str
    url: str
    date: str
    status: str | None
    body: bytes


def rows_of(path):
    """The captures in a WARC, with each digest checked."""
    with path.open("rb") as file:
        return [
            Row(
                found.rec_type,
                found.rec_headers["WARC-Target-URI"],
                found.rec_headers["WARC-Date"],
                found.http_headers and found.http_headers.get_statuscode(),
                found.content_stream().read(),
            )
            for found in ArchiveIterator(file, check_digests="raise", arc2warc=True)
            if found.rec_type in ("response", "revisit", "resource")
        ]


def exported_rows(hub, tmp_path, name="site", **options):
    return rows_of(export_package(hub, name, tmp_path / "out.warc.gz", "warc", force=True, **options).destination)


def site_files(hub, name="site", snapshot=None):
    return {path: data for path, data in contents(hub, name, snapshot).items() if "unfiled.invalid" not in path}


def unfiled_payloads(hub, name="site", snapshot=None):
    return sorted(data for path, data in contents(hub, name, snapshot).items() if "unfiled.invalid" in path)
