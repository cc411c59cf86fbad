"""Surveying a site through its endpoint, which lists each file's HTTP headers without its content."""

import time
from collections.abc import Generator, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from crate_server.config.progress import Progress
from crate_server.crate import METADATA_PREFIX, CrateError
from crate_server.crate.xml_stream import blocks, parse_small
from crate_server.crate_files.oai_response import OAI_NAMESPACE, OaiRecord, OaiResponse
from crate_server.harvesting.client import Client
from crate_server.harvesting.endpoint import Endpoint
from crate_server.harvesting.oai.protocol import EndlessListError, ListPosition, OaiSession
from crate_server.harvesting.result import Failure
from crate_server.harvesting.survey.inventory import Inventory, SurveyedFile, stated_size
from crate_server.webcontent.media_types import UNKNOWN_TYPE
from crate_server.webcontent.pages import bare_type
from crate_server.webcontent.paths import path_of_url

HEADERS_PREFIX = "http_header"
MAX_PAGE_BYTES = 32 * 2**20
_OAI = f"{{{OAI_NAMESPACE}}}"


@dataclass(frozen=True)
class _HeadersRecord(OaiRecord):
    """A record with its HTTP headers, by their names in lower case."""

    headers: dict[str, str] = field(default_factory=dict)


class _HeadersResponse(OaiResponse):
    """A page of records in the format http_header. It has no content, so it is read whole."""

    def records(self, source: IO[bytes] | Iterable[bytes], spool_dir: Path) -> Generator[OaiRecord]:
        page = bytearray()
        for block in blocks(source):
            page += block
            if len(page) > MAX_PAGE_BYTES:
                raise CrateError(f"one page of headers is longer than {MAX_PAGE_BYTES:,} bytes")
        data = bytes(page).lstrip()
        records = list(super().records([data], spool_dir))
        headers = {
            (node.findtext(f"{_OAI}header/{_OAI}identifier") or "").strip(): {
                header.get("name", "").lower(): header.text or "" for header in node.iter("{*}field")
            }
            for node in parse_small(data).iter(f"{_OAI}record")
        }
        for record in records:
            yield _HeadersRecord(**vars(record), headers=headers.get(record.identifier, {}))


def list_site(
    client: Client, endpoint: Endpoint, inventory: Inventory, scratch: Path, deadline: float, progress: Progress
) -> bool:
    """Fill the inventory. False if the endpoint has no CRATEs, so that a harvest could not use it."""
    session = OaiSession(client, endpoint, scratch, _HeadersResponse)
    formats = session.formats()
    if formats and METADATA_PREFIX not in formats:
        return False
    has_headers = HEADERS_PREFIX in formats
    verb, prefix = ("ListRecords", HEADERS_PREFIX) if has_headers else ("ListIdentifiers", METADATA_PREFIX)
    position = ListPosition()
    nameless: set[str] = set()

    def take(record: OaiRecord) -> None:
        if (path := path_of_url(record.identifier, endpoint.site_url)) is None:
            nameless.update([] if record.deleted else [record.identifier])
        elif record.deleted:
            inventory.files.pop(path, None)
        else:
            inventory.files[path] = _file(record)

    try:
        for token in session.pages({"verb": verb, "metadataPrefix": prefix}, position, take):
            progress(position.done, position.total and max(position.done, position.total))
            if token and time.monotonic() > deadline:
                inventory.limits_hit["max-time"] = max((position.total or 0) - position.done, 1)
                break
    except EndlessListError as error:
        inventory.failures.append(Failure(endpoint.url, f"{error.reason}, so files may be missing"))
    inventory.failures += [Failure(identifier, "its identifier is no web address") for identifier in sorted(nameless)]
    return True


def _file(record: OaiRecord) -> SurveyedFile:
    """Without headers, the record's set stands for its type."""
    headers = record.headers if isinstance(record, _HeadersRecord) else {}
    of_set = next((spec.replace(":", "/", 1) for spec in record.sets if ":" in spec), UNKNOWN_TYPE)
    return SurveyedFile(bare_type(headers.get("content-type") or of_set), stated_size(headers.get("content-length")))
