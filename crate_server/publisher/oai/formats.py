"""The metadata formats. Every record is available in all of them."""

import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pybase64

from crate_server.crate import model
from crate_server.crate.times import format_time
from crate_server.crate.xml_text import attributes, element, escape
from crate_server.publisher.oai import crates
from crate_server.publisher.oai.crates import Addresses
from crate_server.publisher.oai.envelope import schema_attributes
from crate_server.publisher.site.describing import Described
from crate_server.publisher.site.files import SiteFile
from crate_server.publisher.site.http_headers import visitor_headers
from crate_server.publisher.site.publication import Site, SiteRecord
from crate_server.webcontent.media_types import read_name
from crate_server.webcontent.pages import HTML_TYPES, WebPage, read_page

SCHEMA_FILES = {"crate.xsd": model.SCHEMA_PATH, "http_header.xsd": Path(__file__).with_name("http_header.xsd")}
MAX_DIDL_INLINE = 3_000_000
"""Bytes. A DIDL resource is one text node, and clients cut a long one."""


@dataclass(frozen=True)
class Format:
    """A metadata format. `schema` is a URL, or one of SCHEMA_FILES."""

    namespace: str
    schema: str
    write: Callable[[Described, Site, Addresses], Iterator[bytes]]
    has_content: bool = False
    has_analysis: bool = False

    def schema_url(self, addresses: Addresses) -> str:
        return addresses.schema(self.schema) if self.schema in SCHEMA_FILES else self.schema

    def root_attributes(self, addresses: Addresses, prefix: str = "") -> str:
        return schema_attributes(self.namespace, self.schema_url(addresses), prefix)


def dublin_core(addresses: Addresses, **fields: str | None) -> str:
    root = FORMATS["oai_dc"].root_attributes(addresses, "oai_dc") + ' xmlns:dc="http://purl.org/dc/elements/1.1/"'
    return f"<oai_dc:dc{root}>{''.join(element(f'dc:{name}', text) for name, text in fields.items())}</oai_dc:dc>"


def _oai_dc(item: Described, _: Site, addresses: Addresses) -> Iterator[bytes]:
    entry = item.record.entry
    file = item.record.file
    headers = {name.lower(): value for name, value in visitor_headers(file, entry.media_type)} if file else {}
    is_page = entry.media_type in HTML_TYPES
    page = (_page(file, headers.get("content-type", "")) if file and is_page else None) or WebPage("utf-8")
    yield dublin_core(
        addresses,
        title=page.title,
        description=page.description,
        date=format_time(file.modified) if file else None,
        format=entry.media_type,
        identifier=addresses.base + entry.path,
        language=page.language or headers.get("content-language") or read_name(entry.name).language,
    ).encode()


def _page(file: SiteFile, content_type: str) -> WebPage | None:
    with suppress(OSError):
        return read_page(io.BytesIO(file.head()), f"text/html;{content_type.partition(';')[2]}", references=False)
    return None


def _http_header(item: Described, _: Site, addresses: Addresses) -> Iterator[bytes]:
    yield _headers_element(item.record, addresses).encode()


def _headers_element(record: SiteRecord, addresses: Addresses) -> str:
    headers = visitor_headers(record.file, record.entry.media_type) if record.file else ()
    fields = "".join(f"<field{attributes(name=name)}>{escape(value)}</field>" for name, value in headers)
    return f"<headers{FORMATS['http_header'].root_attributes(addresses)}>{fields}</headers>"


def _oai_didl(item: Described, site: Site, addresses: Addresses) -> Iterator[bytes]:
    entry = item.record.entry
    url = addresses.base + entry.path
    yield (
        f"<DIDL{FORMATS['oai_didl'].root_attributes(addresses)}><Item>"
        f'<Descriptor><Statement mimeType="text/uri-list">{escape(url)}</Statement></Descriptor>'
        f'<Descriptor><Statement mimeType="application/xml">{_headers_element(item.record, addresses)}</Statement>'
        "</Descriptor>"
    ).encode()
    if isinstance(item.content, model.BytesContent) and entry.size <= min(site.settings.max_inline, MAX_DIDL_INLINE):
        yield f"<Component><Resource{attributes(mimeType=entry.media_type, encoding='base64')}>".encode()
        yield pybase64.b64encode(item.content.data) + b"</Resource></Component>"
    elif item.content:
        where = attributes(mimeType=entry.media_type, ref=addresses.content(entry))
        yield f"<Component><Resource{where}/></Component>".encode()
    yield b"</Item></DIDL>"


FORMATS = {
    model.METADATA_PREFIX: Format(
        model.NAMESPACE, "crate.xsd", crates.write_record, has_content=True, has_analysis=True
    ),
    "oai_dc": Format(
        "http://www.openarchives.org/OAI/2.0/oai_dc/", "http://www.openarchives.org/OAI/2.0/oai_dc.xsd", _oai_dc
    ),
    "http_header": Format("urn:crate-server:http-header:1", "http_header.xsd", _http_header),
    "oai_didl": Format(
        "urn:mpeg:mpeg21:2002:02-DIDL-NS",
        "https://standards.iso.org/ittf/PubliclyAvailableStandards/MPEG-21_schema_files/did/didl.xsd",
        _oai_didl,
        has_content=True,
    ),
}
