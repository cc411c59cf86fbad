"""The six verbs. A response is a stream, but whatever can refuse a request does so before its first byte."""

import dataclasses
import itertools
import logging
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from urllib.parse import urlsplit

from oaipmh import error as errors

from crate_server.analysis import Analyser
from crate_server.config.terminal import printable
from crate_server.crate.xml_text import element, escape
from crate_server.crate_files.oai_response import COVERAGE_HEADER
from crate_server.publisher.oai import envelope
from crate_server.publisher.oai.arguments import checked_arguments, selection_of
from crate_server.publisher.oai.crates import SOFTWARE, Addresses
from crate_server.publisher.oai.formats import FORMATS, Format, dublin_core
from crate_server.publisher.oai.tokens import TokenPosition, read_token, write_token
from crate_server.publisher.site.addresses import names_for_url
from crate_server.publisher.site.describing import Described, described
from crate_server.publisher.site.entries import CatalogEntry, Selection
from crate_server.publisher.site.files import MISSING, Unavailable
from crate_server.publisher.site.publication import Site, SiteRecord
from crate_server.publisher.site.settings import EMAIL
from crate_server.publisher.site.tree import SiteTree

PAGE_BYTES = 64 * 2**20
PAGE_SECONDS = 20
_TREE_SECONDS = 0.25

log = logging.getLogger(__name__)


def answer(
    site: Site, analyser: Analyser, addresses: Addresses, pairs: Sequence[tuple[str, str]], headers: dict[str, str]
) -> Generator[bytes, None, None]:
    """The response to a request. Asking for its first piece may raise Unavailable or Busy; later pieces never do.

    By then `headers` has any HTTP headers that go with it.
    """
    exchange = _Exchange(site, analyser, addresses, headers)
    try:
        with closing(exchange.body(pairs)) as body:
            first = next(body)
            verb = exchange.arguments["verb"]
            yield f"{exchange.opening()}<{verb}>\n".encode() + first
            yield from body
            yield f"</{verb}>\n{envelope.CLOSING}".encode()
    except errors.ErrorBase as error:
        mistake = element("error", printable(str(error)), code=error.oainame())
        yield f"{exchange.opening()}{mistake}\n{envelope.CLOSING}".encode()


def repository_name(site: Site, addresses: Addresses) -> str:
    return site.settings.name or addresses.base.partition("://")[2].rstrip("/")


class _Exchange:
    """One OAI-PMH request and the making of its response."""

    def __init__(self, site: Site, analyser: Analyser, addresses: Addresses, headers: dict[str, str]) -> None:
        self._headers = headers
        self._site = site
        self._catalog = site.catalog
        self._analyser = analyser
        self._addresses = addresses
        self._escaped_base = escape(addresses.base)
        self._date = int(time.time())
        self.arguments: dict[str, str] = {}
        """Empty until they are found legal, since illegal ones must not be echoed."""

    def opening(self) -> str:
        return envelope.opening(self._addresses.as_called, self.arguments, self._date)

    def body(self, pairs: Sequence[tuple[str, str]]) -> Generator[bytes, None, None]:
        self.arguments = checked_arguments(pairs)
        verb = self.arguments["verb"]
        if verb in ("ListIdentifiers", "ListRecords"):
            position = self._resume_list() if "resumptionToken" in self.arguments else self._start_list()
            if position.selection.start is not None:
                self._headers[COVERAGE_HEADER] = self._catalog.coverage(position.selection.start).value
        else:
            if verb == "ListSets" and "resumptionToken" not in self.arguments:
                self._site.scan_if_stale()
            self._date = self._catalog.response_date()
        match verb:
            case "Identify":
                yield self._identify().encode()
            case "ListMetadataFormats":
                yield self._list_metadata_formats().encode()
            case "ListSets":
                yield self._list_sets().encode()
            case "ListIdentifiers":
                yield self._list_identifiers(position).encode()
            case "GetRecord":
                yield from self._get_record()
            case _:
                yield from self._list_records(position)

    def _identify(self) -> str:
        host_email = f"webmaster@{urlsplit(self._addresses.base).hostname}"
        fields = {
            "repositoryName": repository_name(self._site, self._addresses),
            "baseURL": self._addresses.as_called,
            "protocolVersion": "2.0",
            "adminEmail": self._site.settings.admin_email
            or (host_email if EMAIL.fullmatch(host_email) else "webmaster@unset.invalid"),
            "earliestDatestamp": envelope.datestamp(self._catalog.earliest_datestamp()),
            "deletedRecord": "transient" if self._catalog.facts()["forgot_at"] else "persistent",
            "granularity": "YYYY-MM-DDThh:mm:ssZ",
            "compression": "gzip",
        }
        catalog = dublin_core(
            self._addresses,
            description=f"The catalog that {SOFTWARE} keeps of this site. It gets a new identifier when it is rebuilt.",
            identifier=self._catalog.id,
            source=self._addresses.base,
        )
        return "".join(f"{element(*field)}\n" for field in fields.items()) + f"<description>{catalog}</description>\n"

    def _list_metadata_formats(self) -> str:
        if "identifier" in self.arguments and self._named_record(digest=False).entry.deleted:
            raise errors.NoMetadataFormatsError("That record is deleted.")
        return "".join(
            f"<metadataFormat>{element('metadataPrefix', prefix)}{element('schema', form.schema_url(self._addresses))}"
            f"{element('metadataNamespace', form.namespace)}</metadataFormat>\n"
            for prefix, form in FORMATS.items()
        )

    def _list_sets(self) -> str:
        if "resumptionToken" in self.arguments:
            raise errors.BadResumptionTokenError("The sets always come in one response, so they have no tokens.")
        names = {total.set_spec: total.media_type for total in self._catalog.totals()}
        names |= {kind: f"{kind}/*" for kind in (set_spec.partition(":")[0] for set_spec in names)}
        if not names:
            raise errors.NoSetHierarchyError("The site has no files yet, and so no sets.")
        return "".join(
            f"<set>{element('setSpec', spec)}{element('setName', names[spec])}</set>\n" for spec in sorted(names)
        )

    def _get_record(self) -> Iterator[bytes]:
        form = self._format(self.arguments["metadataPrefix"])
        (item,) = self._completed([self._named_record(digest=form.has_content)], form)
        return self._record_xml(item, form)

    def _list_identifiers(self, position: TokenPosition) -> str:
        size = self._site.settings.page_size
        rows = self._catalog.headers(position.selection, position.after, size + 1)
        if not rows:
            raise errors.NoRecordsMatchError("No file matches.")
        page = rows[:size]
        base = self._escaped_base
        headers = "".join([envelope.header(base, path, date, spec, deleted) for _, path, date, spec, deleted in page])
        return headers + self._token(position, page[-1][0], len(page), has_more=len(rows) > size)

    def _list_records(self, position: TokenPosition) -> Iterator[bytes]:
        form = self._format(position.prefix)
        deadline = time.monotonic() + PAGE_SECONDS
        last = position.after
        sent = 0
        has_more = True
        try:
            with closing(self._completed(self._page(position, form, deadline), form)) as items:
                for item in items:
                    yield from self._record_xml(item, form)
                    last = max(last, item.record.entry.id)
                    sent += 1
                    if time.monotonic() > deadline:
                        break
        except Unavailable as error:
            if not sent:
                raise
            log.warning("A page ends early. %s", error)
        if not sent:
            raise errors.NoRecordsMatchError("No file matches.")
        with suppress(Unavailable):
            has_more = bool(self._catalog.headers(position.selection, last, 1))
        yield self._token(position, last, sent, has_more=has_more).encode()
        if form.has_content and position.selection == Selection() and not has_more:
            with suppress(Unavailable):
                self._catalog.update(facts={"harvested_whole": int(time.time())})

    def _page(self, position: TokenPosition, form: Format, deadline: float) -> Iterator[SiteRecord]:
        """The records of one page, each as its file is now."""
        settings = self._site.settings
        tree = SiteTree(settings)
        tree_read = time.monotonic()
        count = size = 0
        entries = self._entries(position)
        if origin := self._site.origin:
            entries = origin.prefetching(entries, lambda entry: MISSING if entry.deleted else tree.find(entry.name))
        for entry in entries:
            if time.monotonic() - tree_read > _TREE_SECONDS:
                tree = SiteTree(settings)
                tree_read = time.monotonic()
            record = SiteRecord(entry) if entry.deleted else self._site.refreshed(entry, tree, digest=form.has_content)
            if position.selection.admits(record.entry):
                yield record
                count += 1
                if form.has_content and record.file and record.file.size <= settings.max_inline:
                    size += record.file.size
                if count == settings.page_size or size >= PAGE_BYTES or time.monotonic() > deadline:
                    return

    def _entries(self, position: TokenPosition) -> Iterator[CatalogEntry]:
        after = position.after
        while entries := self._catalog.entries(position.selection, after, self._site.settings.page_size):
            yield from entries
            after = entries[-1].id

    def _completed(self, records: Iterable[SiteRecord], form: Format) -> Generator[Described, None, None]:
        if form.has_content:
            return described(self._site, self._analyser if form.has_analysis else None, records)
        return (Described(record) for record in records)

    def _record_xml(self, item: Described, form: Format) -> Iterator[bytes]:
        entry = item.record.entry
        header = envelope.header(self._escaped_base, entry.path, entry.datestamp, entry.set_spec, entry.deleted)
        if entry.deleted:
            return iter([f"<record>{header}</record>\n".encode()])
        metadata = form.write(item, self._site, self._addresses)
        return itertools.chain([f"<record>{header}<metadata>".encode()], metadata, [b"</metadata></record>\n"])

    def _start_list(self) -> TokenPosition:
        prefix = self.arguments["metadataPrefix"]
        selection = selection_of(self.arguments)
        self._format(prefix)
        self._site.scan_if_stale()
        self._date = self._catalog.start_list()
        return TokenPosition(self.arguments["verb"], prefix, selection, self._date, self._catalog.count(selection))

    def _resume_list(self) -> TokenPosition:
        position = read_token(self.arguments["resumptionToken"], self.arguments["verb"], self._catalog.secret)
        self._date = self._catalog.response_date(list_started=position.started)
        return position

    def _token(self, position: TokenPosition, last: int, sent: int, *, has_more: bool) -> str:
        if not has_more and not position.cursor:
            return ""
        cursor = position.cursor + sent
        # The site may have grown or shrunk since the list was counted.
        total = max(position.total, cursor + 1) if has_more else cursor
        following = dataclasses.replace(position, after=last, cursor=cursor, total=total)
        token = write_token(following, self._catalog.secret) if has_more else ""
        return element("resumptionToken", token, completeListSize=total, cursor=position.cursor) + "\n"

    def _named_record(self, *, digest: bool) -> SiteRecord:
        identifier = self.arguments["identifier"]
        base = self._addresses.base
        names = names_for_url(identifier, base)
        if names and (entry := self._catalog.entry(names[0])) and base + entry.path == identifier:
            # An identifier that we gave out means that record, even once it is deleted.
            names = names[:1]
        record = self._site.first_record(names, digest=digest)
        if record is None:
            raise errors.IdDoesNotExistError(f"There is no such file; identifiers start with {base}.")
        return record

    def _format(self, prefix: str) -> Format:
        if prefix not in FORMATS:
            raise errors.CannotDisseminateFormatError(f"The formats are {', '.join(FORMATS)}.")
        return FORMATS[prefix]
