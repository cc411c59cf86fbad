"""A published file as a CRATE."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from crate_server import __version__
from crate_server.crate.model import NAMESPACE, Crate, Description, Expression, Reference, Resource
from crate_server.crate.times import now
from crate_server.crate.writer import crate_xml
from crate_server.publisher.oai.envelope import schema_attributes
from crate_server.publisher.site.describing import Described
from crate_server.publisher.site.entries import CatalogEntry
from crate_server.publisher.site.files import SiteFile, Unavailable
from crate_server.publisher.site.http_headers import STATUS_LINE, visitor_headers
from crate_server.publisher.site.publication import Site
from crate_server.webcontent.http import HEADERS_LABEL

SOFTWARE = f"crate-server {__version__}"
PROBLEM_LABEL = "crate-server"


@dataclass(frozen=True)
class Addresses:
    """The public URLs that one request is answered with. `base` has a final slash and `endpoint` has none."""

    base: str
    endpoint: str
    called_with_slash: bool = False

    @property
    def as_called(self) -> str:
        """Validators want the base URL to be the very address that they used."""
        return f"{self.endpoint}/" if self.called_with_slash else self.endpoint

    def content(self, entry: CatalogEntry) -> str:
        return f"{self.endpoint}/content?path={entry.path}&sha256={entry.sha256}"

    def schema(self, file_name: str) -> str:
        return f"{self.endpoint}/schemas/{file_name}"


def crate_of(item: Described, site: Site, addresses: Addresses) -> Crate:
    entry = item.record.entry
    file = item.record.file
    url = addresses.base + entry.path
    if not file or not item.content:
        error = f"The file could not be read: {item.record.problem}."
        return Crate(url, (Description(PROBLEM_LABEL, "(built in)", SOFTWARE, b"", "error", now(), error=error),))
    content = item.content if file.size <= site.settings.max_inline else Reference(addresses.content(entry))
    expression = Expression(entry.media_type, content, file.size, entry.sha256)
    descriptions = (_headers_description(file, entry.media_type), *item.descriptions)
    return Crate(url, descriptions, Resource((expression,), entry.path, url, file.modified))


def write_record(item: Described, site: Site, addresses: Addresses) -> Iterator[bytes]:
    def on_torn(_: Crate, reason: str) -> None:
        with suppress(Unavailable):
            site.undelivered(item.record.entry, f"it {reason}")

    root_attributes = schema_attributes(NAMESPACE, addresses.schema("crate.xsd"))
    return crate_xml(crate_of(item, site, addresses), on_torn=on_torn, root_attributes=root_attributes)


def _headers_description(file: SiteFile, media_type: str) -> Description:
    lines = "".join(f"{name}: {value}\n" for name, value in visitor_headers(file, media_type))
    how = "HEAD %s" if file.origin_headers else "(built in) the headers that crate-server's static server would send"
    # WSGI and http.client both hold a header's bytes as Latin-1.
    return Description(HEADERS_LABEL, how, SOFTWARE, f"{STATUS_LINE}\n{lines}".encode("latin-1", "replace"), date=now())
