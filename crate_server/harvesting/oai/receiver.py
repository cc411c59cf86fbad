"""Taking records into an update one by one, so that a bad one costs only itself."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from crate_server.crate import BytesContent, Crate, Description, Expression, FileContent, Reference
from crate_server.crate.builder import MAX_METADATA
from crate_server.crate.spool import discard
from crate_server.crate_files.oai_response import OaiRecord
from crate_server.harvesting.client import Client, FetchError, Response, UnavailableError
from crate_server.harvesting.oai.download import delete_parts, download
from crate_server.harvesting.oai.endpoint import Endpoint
from crate_server.harvesting.oai.state import Pending, is_within, set_of_type
from crate_server.hub import StoredFile, UnusableCrateError, Update, layout
from crate_server.webcontent.paths import canonical_path, path_of_url

_MAX_OUTAGES = 3
"""Requests in a row that find the server down, after which the others are left for the next harvest."""
_MAX_WAITING = 1000
_MAX_WAITING_BYTES = 32 * 2**20


class Receiver:
    """Keeps `pending` up to date with the records that have to be asked for again."""

    def __init__(
        self,
        update: Update,
        client: Client,
        endpoint: Endpoint,
        pending: dict[str, Pending],
        *,
        set_spec: str,
        refresh: bool,
        on_step: Callable[[], None],
    ) -> None:
        self._update, self._client, self._endpoint, self._pending = update, client, endpoint, pending
        self._set_spec, self._refresh, self._on_step = set_spec, refresh, on_step
        self._parts_dir = update.work_dir / "cache" / "downloads"
        self._met: set[int] = set()
        self._waiting: dict[tuple[str, str | None], OaiRecord] = {}
        self._waiting_bytes = 0
        self._unfinished_downloads: set[str] = set()
        self.has_untraced_deletion = False

    @property
    def count(self) -> int:
        return len(self._met)

    def has_met(self, identifier: str) -> bool:
        return hash(identifier) in self._met

    def in_scope(self, file: StoredFile) -> bool:
        return is_within([set_of_type(file.media_type)], self._set_spec)

    def path_of(self, record: OaiRecord) -> str | None:
        if record.path is not None:
            return canonical_path(record.path)
        url = record.crate.resource.url if record.crate and record.crate.resource else None
        return path_of_url(url or record.identifier, self._endpoint.site_url)

    def take(self, record: OaiRecord) -> None:
        """One that has references waits for `fetch_references`, since a list left unread that long would time out."""
        if earlier := self._waiting.pop((record.identifier, record.path), None):
            _discard(earlier.crate)
        if record.deleted:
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
        self._on_step()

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
            self._on_step()

    def fail(self, record: OaiRecord, reason: str) -> None:
        """What the package holds of it stays."""
        _discard(record.crate)
        known = self._pending.get(record.identifier)
        path = self.path_of(record)
        path = known.path if known and path is None else path
        if path is not None:
            self._update.keep(path)
        self._met.add(hash(record.identifier))
        self._pending[record.identifier] = Pending(path, record.sets or (known.sets if known else ()), reason)
        self._update.log.write("failure", path=path, identifier=record.identifier, reason=reason)

    def tidy(self) -> None:
        delete_parts(self._parts_dir, self._unfinished_downloads)

    def _remove(self, record: OaiRecord) -> None:
        self._met.add(hash(record.identifier))
        self._pending.pop(record.identifier, None)
        path = self.path_of(record)
        if path is None:
            self.has_untraced_deletion = True
        elif (file := self._update.file(path)) and self.in_scope(file):
            self._update.remove(path)

    def _store(self, record: OaiRecord) -> None:
        crate, path, update = record.crate, self.path_of(record), self._update
        assert crate is not None and crate.resource is not None
        if path is None:
            return self.fail(record, "its resource has neither a path nor a web address")
        refresh = self._refresh or record.identifier in self._pending
        try:
            if self._is_needless(path, crate.resource.expressions[0], record.identifier in self._pending):
                update.keep(path)
                _discard(crate)
            else:
                update.add(self._by_value(crate, path), refresh=refresh)
        except UnusableCrateError as error:
            return self.fail(record, str(error))
        if self.has_met(record.identifier) and (known := self._pending.get(record.identifier)) and known.path != path:
            return None  # Another CRATE of this same record has failed.
        self._met.add(hash(record.identifier))
        self._pending.pop(record.identifier, None)
        if late := [each.label for each in crate.descriptions if each.status == "timeout"]:
            self._pending[record.identifier] = Pending(path, record.sets, None)
            update.log.write("note", path=path, reason=f"its analysis by {', '.join(late)} timed out")
        return None

    def _is_needless(self, path: str, offered: Expression, is_retry: bool) -> bool:
        """Whether it was withdrawn, or this run has stored it already, or would download it only to drop it."""
        package, held = self._update.package, self._update.file(path)
        if package and path in package.withdrawn.paths:
            return True
        if is_retry or held is None or (held.sha256, held.media_type) != (offered.sha256, offered.type):
            return False
        if held.capture == self._update.event:
            return True
        return isinstance(offered.content, Reference) and not self._refresh and self._is_intact(held)

    def _by_value(self, crate: Crate, path: str) -> Crate:
        assert crate.resource is not None
        descriptions = tuple(map(self._with_data, crate.descriptions))
        expressions = tuple(self._with_content(each, path) for each in crate.resource.expressions)
        return Crate(crate.identifier, descriptions, replace(crate.resource, path=path, expressions=expressions))

    def _with_data(self, description: Description) -> Description:
        if not isinstance(description.data, Reference):
            return description
        return replace(description, data=self._client.fetch(self._endpoint.reachable(description.data.href), _data))

    def _with_content(self, expression: Expression, path: str) -> Expression:
        if not isinstance(expression.content, Reference):
            return expression
        held = self._update.file(path)
        if held and (held.sha256, held.size) == (expression.sha256, expression.size) and self._is_intact(held):
            return replace(expression, content=FileContent(self._update.locate(held)))
        url, sha256 = self._endpoint.reachable(expression.content.href), expression.sha256 or ""
        self._unfinished_downloads.add(sha256)
        fetched = download(self._client, url, expression, self._parts_dir, self._update.spool_dir)
        self._unfinished_downloads.discard(sha256)
        return fetched

    def _is_intact(self, file: StoredFile) -> bool:
        package = self._update.package
        return package is not None and layout.is_intact(package.folder, file.content)


def _has_references(crate: Crate) -> bool:
    contents = (each.content for each in crate.resource.expressions) if crate.resource else ()
    return any(isinstance(each, Reference) for each in (*contents, *(each.data for each in crate.descriptions)))


def _bytes_in_memory(crate: Crate) -> int:
    contents = (each.content for each in crate.resource.expressions) if crate.resource else ()
    described = sum(len(each.data) for each in crate.descriptions if isinstance(each.data, bytes))
    return described + sum(len(each.data) for each in contents if isinstance(each, BytesContent))


def _discard(crate: Crate | None) -> None:
    for expression in crate.resource.expressions if crate and crate.resource else ():
        discard(expression)


def _data(response: Response) -> bytes:
    if response.status != 200:
        raise response.refusal()
    return response.read(MAX_METADATA)
