"""Taking records into an update one by one, so that a bad one costs only itself."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from crate_server.crate import BytesContent, Crate, Description, Expression, FileContent, Reference
from crate_server.crate.builder import MAX_METADATA
from crate_server.crate.spool import discard
from crate_server.crate_files.oai_response import OaiRecord
from crate_server.harvesting.client import Client, FetchError, Response, UnavailableError
from crate_server.harvesting.crawler.headers import is_fetched_requisite
from crate_server.harvesting.endpoint import Endpoint
from crate_server.harvesting.exclusions import Exclusions
from crate_server.harvesting.oai.download import download
from crate_server.harvesting.oai.state import Pending, is_within, set_of_type
from crate_server.hub import StoredFile, UnusableCrateError, Update, layout
from crate_server.webcontent.paths import UNFILED, canonical_path, path_of_url

_MAX_OUTAGES = 3
"""Requests in a row that find the server down, after which the others are left for the next harvest."""
_MAX_WAITING = 1000
_MAX_WAITING_BYTES = 32 * 2**20


@dataclass
class Receiver:
    """Adds records to an update, and keeps in `pending` those that have to be asked for again.

    It keeps in `excluded` the paths of those that it passed over, until it is given them.
    """

    update: Update
    client: Client
    endpoint: Endpoint
    pending: dict[str, Pending]
    set_spec: str
    refresh: bool
    on_step: Callable[[], None]
    exclusions: Exclusions
    excluded: set[str]

    def __post_init__(self) -> None:
        self._parts_dir = self.update.work_dir / "cache" / "downloads"
        self._seen: set[int] = set()
        self._waiting: dict[tuple[str, str | None], OaiRecord] = {}
        self._waiting_bytes = 0
        self._unfinished_downloads: set[str] = set()
        self.has_untraced_deletion = False
        self.skipped: set[str] = set()
        """The excluded files that this run has met."""

    @property
    def count(self) -> int:
        return len(self._seen)

    def has_seen(self, identifier: str) -> bool:
        return hash(identifier) in self._seen

    def in_scope(self, file: StoredFile) -> bool:
        """Whether the list answers for it. An import's unfiled payloads never were files of the site."""
        is_listable = not (file.path.startswith(UNFILED) or self.exclusions.matches(file.path))
        is_in_set = is_within([set_of_type(file.media_type)], self.set_spec)
        return is_listable and is_in_set and not is_fetched_requisite(self.update, file)

    def skip_excluded(self, record: OaiRecord) -> bool:
        """True if it is excluded, and so is dealt with."""
        path = self.path_of(record) if self.exclusions else None
        if path is None or not self.exclusions.matches(path):
            return False
        _discard(record.crate)
        self.pending.pop(record.identifier, None)
        for paths in (self.excluded, self.skipped):
            if record.deleted:
                paths.discard(path)
            else:
                paths.add(path)
        return True

    def path_of(self, record: OaiRecord) -> str | None:
        if record.path is not None:
            return canonical_path(record.path)
        url = record.crate.resource.url if record.crate and record.crate.resource else None
        return path_of_url(url or record.identifier, self.endpoint.site_url)

    def take(self, record: OaiRecord) -> None:
        """One that has references waits for `fetch_references`, since a list left unread that long would time out."""
        if earlier := self._waiting.pop((record.identifier, record.path), None):
            _discard(earlier.crate)
        if self.skip_excluded(record):
            self._seen.add(hash(record.identifier))
        elif record.deleted:
            self._remove(record)
        elif record.crate is None:
            self.fail(record, record.fault or "it has no metadata")
        elif _has_references(record.crate):
            self._waiting[record.identifier, record.path] = record
            self._waiting_bytes += _bytes_in_memory(record.crate)
            if len(self._waiting) > _MAX_WAITING or self._waiting_bytes > _MAX_WAITING_BYTES:
                self.fetch_references()
        else:
            self._store(record)
        self.on_step()

    def fetch_references(self) -> None:
        waiting, self._waiting, self._waiting_bytes = self._waiting, {}, 0
        self.for_each(waiting.values(), self._store)

    def for_each(self, records: Iterable[OaiRecord], fetch: Callable[[OaiRecord], None]) -> None:
        """Run a step that makes requests for each record. One that cannot be fetched has failed."""
        outages: list[FetchError] = []
        for record in records:
            try:
                if len(outages) == _MAX_OUTAGES:
                    self.fail(record, outages[-1].reason)
                    continue
                fetch(record)
                outages = []
            except FetchError as error:
                outages = [*outages, error] if isinstance(error, UnavailableError) else []
                self.fail(record, error.reason)
            self.on_step()

    def fail(self, record: OaiRecord, reason: str) -> None:
        """What the package holds of it stays."""
        _discard(record.crate)
        known = self.pending.get(record.identifier)
        path = self.path_of(record)
        path = known.path if known and path is None else path
        if path is not None:
            self.update.keep(path)
            self.excluded.discard(path)
        self._seen.add(hash(record.identifier))
        self.pending[record.identifier] = Pending(path, record.sets or (known.sets if known else ()), reason)
        self.update.log.write("failure", path=path, identifier=record.identifier, reason=reason)

    def delete_stale_downloads(self) -> None:
        """Keep only the partial downloads that this run left unfinished."""
        with suppress(FileNotFoundError):
            for part in self._parts_dir.iterdir():
                if part.name not in self._unfinished_downloads:
                    part.unlink()

    def _remove(self, record: OaiRecord) -> None:
        self._seen.add(hash(record.identifier))
        self.pending.pop(record.identifier, None)
        path = self.path_of(record)
        if path is None:
            self.has_untraced_deletion = True
        elif (file := self.update.file(path)) and self.in_scope(file):
            self.update.remove(path)

    def _store(self, record: OaiRecord) -> None:
        crate = record.crate
        path = self.path_of(record)
        assert crate is not None and crate.resource is not None
        if path is None:
            return self.fail(record, "its resource has neither a path nor a web address")
        refresh = self.refresh or record.identifier in self.pending
        try:
            if self._is_needless(path, crate.resource.expressions[0], record.identifier in self.pending):
                self.update.keep(path)
                _discard(crate)
            else:
                self.update.add(self._by_value(crate, path), refresh=refresh)
        except UnusableCrateError as error:
            return self.fail(record, str(error))
        self.excluded.discard(path)
        if self.has_seen(record.identifier) and (known := self.pending.get(record.identifier)) and known.path != path:
            return None  # Another CRATE of this same record has failed.
        self._seen.add(hash(record.identifier))
        self.pending.pop(record.identifier, None)
        if late := [description.label for description in crate.descriptions if description.status == "timeout"]:
            self.pending[record.identifier] = Pending(path, record.sets, None)
            self.update.log.write("note", path=path, reason=f"its analysis by {', '.join(late)} timed out")
        return None

    def _is_needless(self, path: str, offered: Expression, is_retry: bool) -> bool:
        """Whether it was withdrawn, or this run has stored it already, or would download it only to drop it."""
        if (package := self.update.package) and path in package.withdrawn.paths:
            return True
        held = self.update.file(path)
        if is_retry or held is None or (held.sha256, held.media_type) != (offered.sha256, offered.type):
            return False
        if held.capture == self.update.event:
            return True
        return isinstance(offered.content, Reference) and not self.refresh and self._is_intact(held)

    def _by_value(self, crate: Crate, path: str) -> Crate:
        assert crate.resource is not None
        if crate.resource.path == path and not _has_references(crate):
            return crate
        descriptions = tuple(map(self._with_data, crate.descriptions))
        expressions = tuple(self._with_content(expression, path) for expression in crate.resource.expressions)
        return Crate(crate.identifier, descriptions, replace(crate.resource, path=path, expressions=expressions))

    def _with_data(self, description: Description) -> Description:
        if not isinstance(description.data, Reference):
            return description
        return replace(description, data=self.client.fetch(self.endpoint.reachable(description.data.href), _read_data))

    def _with_content(self, expression: Expression, path: str) -> Expression:
        if not isinstance(expression.content, Reference):
            return expression
        held = self.update.file(path)
        if held and (held.sha256, held.size) == (expression.sha256, expression.size) and self._is_intact(held):
            return replace(expression, content=FileContent(self.update.locate(held)))
        url = self.endpoint.reachable(expression.content.href)
        sha256 = expression.sha256 or ""
        self._unfinished_downloads.add(sha256)
        fetched = download(self.client, url, expression, self._parts_dir, self.update.spool_dir)
        self._unfinished_downloads.discard(sha256)
        return fetched

    def _is_intact(self, file: StoredFile) -> bool:
        package = self.update.package
        return package is not None and layout.is_intact(package.folder, file.content)


def _payloads(crate: Crate) -> list[object]:
    """The content of each expression and the data of each description."""
    expressions = crate.resource.expressions if crate.resource else ()
    contents = [expression.content for expression in expressions]
    return [*contents, *(description.data for description in crate.descriptions)]


def _has_references(crate: Crate) -> bool:
    return Reference in map(type, _payloads(crate))


def _bytes_in_memory(crate: Crate) -> int:
    payloads = (payload.data if isinstance(payload, BytesContent) else payload for payload in _payloads(crate))
    return sum(len(payload) for payload in payloads if isinstance(payload, bytes))


def _discard(crate: Crate | None) -> None:
    for expression in crate.resource.expressions if crate and crate.resource else ():
        discard(expression)


def _read_data(response: Response) -> bytes:
    if response.status != 200:
        raise response.refusal()
    return response.read(MAX_METADATA)
