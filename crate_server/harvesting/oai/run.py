"""One harvest, from its checkpoint or its start to the commit: what to ask for, and what counts as removed."""

import logging
import time
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from typing import TYPE_CHECKING

from crate_server.config.progress import Progress
from crate_server.crate import METADATA_PREFIX
from crate_server.crate.times import format_time, parse_time
from crate_server.crate_files.oai_response import Coverage, OaiRecord
from crate_server.errors import CrateServerError
from crate_server.harvesting.client import Client, FetchError, UnavailableError
from crate_server.harvesting.ending import RunEnding
from crate_server.harvesting.endpoint import Endpoint
from crate_server.harvesting.oai.protocol import EndlessListError, ListPosition, OaiError, OaiSession
from crate_server.harvesting.oai.receiver import Receiver
from crate_server.harvesting.oai.state import (
    WHOLE_SITE,
    Pending,
    StateChange,
    is_within,
    read_state,
    state_from,
    state_values,
)
from crate_server.harvesting.result import CaptureResult, Failure
from crate_server.hub import Metadata, Omission, StoredFile

if TYPE_CHECKING:
    from crate_server.harvesting.oai.requisites import RequisiteStage

CHECKPOINT_SECONDS = 2
_CLOCK_SLACK = timedelta(seconds=5)

log = logging.getLogger(__name__)


@dataclass
class HarvestRun:
    """One harvest of an endpoint into an update. `catalog` identifies the catalog that earlier state must be from."""

    ending: RunEnding
    client: Client
    endpoint: Endpoint
    catalog: str
    set_spec: str
    full: bool
    progress: Progress
    requisites: "RequisiteStage | None" = None

    def __post_init__(self) -> None:
        self.update = self.ending.update
        self._exclusions = self.ending.exclusions
        self._session = OaiSession(self.client, self.endpoint, self.update.spool_dir)
        self._before = read_state(self.update.work_dir, self.update.parent, self.catalog)
        if resumed := self.update.resumed_state:
            self._state = state_from(resumed["state"])
            self._position = ListPosition(**resumed["position"])
            self.update.log.write("note", reason="it goes on from the checkpoint of an interrupted harvest")
        else:
            self._state = deepcopy(self._before)
            self._position = ListPosition(None if self.full else self._trusted(self._state.since(self.set_spec)))
            self._plan_for_exclusions()
        self._receiver = Receiver(
            self.update,
            self.client,
            self.endpoint,
            self._state.pending,
            self.set_spec,
            self.full,
            self._step,
            self._exclusions,
            self._state.excluded,
        )
        self._has_seconds = self.endpoint.has_seconds
        self._failures: list[Failure] = []
        self._checkpoint_due = time.monotonic() + CHECKPOINT_SECONDS

    def execute(self, metadata: Metadata, repair: bool) -> CaptureResult:
        damaged = self.update.find_damage() if repair else []
        try:
            self._bring_up_to_date()
        except FetchError:
            self._checkpoint()
            raise
        retries = [OaiRecord(key, sets=entry.sets) for key, entry in self._pending_in_set().items()]
        self._get_each([header for header in retries if not self._receiver.has_seen(header.identifier)])
        self._repair(damaged)
        self.progress(self._receiver.count, self._receiver.count)
        pending = self._pending_in_set()
        failures = [Failure(entry.path or key, entry.reason) for key, entry in pending.items() if entry.reason]
        failures += self._failures
        if self._receiver.count or self.update.resumed_state:
            self._checkpoint()
        skipped = list(filter(self._exclusions.matches, self._state.excluded))
        omissions: list[Omission] = []
        looping: list[Failure] = []
        if self.requisites:
            missed = self.requisites.run(self.ending, self.full or repair, self.progress, self._checkpoint)
            failures += missed.failures
            skipped += missed.excluded
            omissions += missed.omissions
            looping += missed.looping
        self.update.describe(metadata)
        result = self.ending.finish(
            self._receiver.count, failures, skipped, omissions, state=StateChange(self._before, self._state)
        )
        self._receiver.delete_stale_downloads()
        if late := sum(entry.reason is None for entry in pending.values()):
            log.warning("The analysis of %d of the files timed out; the next harvest asks for them again.", late)
        return replace(result, failures=(*result.failures, *looping))

    def _plan_for_exclusions(self) -> None:
        """What is no longer excluded need not have changed on the site, so only the whole list brings it in."""
        state = self._state
        if not (self._exclusions.covers(self.ending.remembered) and all(map(self._exclusions.matches, state.excluded))):
            state.to_compare = sorted({*state.to_compare, self.set_spec, WHOLE_SITE})
        for key, entry in list(state.pending.items()):
            if entry.path is not None and self._exclusions.matches(entry.path):
                state.excluded.add(entry.path)
                del state.pending[key]

    def _pending_in_set(self) -> dict[str, Pending]:
        return {key: entry for key, entry in self._state.pending.items() if is_within(entry.sets, self.set_spec)}

    def _trusted(self, since: str | None) -> str | None:
        """If the server's clock was put back, its new datestamps may lie before our date."""
        now = _server_time(self.endpoint.date)
        if since and now and parse_time(since) - parse_time(now) > _CLOCK_SLACK:
            self.update.log.write("note", reason="the server's clock was put back, so the whole list is compared")
            self._state.complete_to.clear()
            return None
        return since

    def _bring_up_to_date(self) -> None:
        is_resumed = self._position.started is not None
        is_incremental = self._position.since is not None
        if not self._list():
            return
        if is_resumed and self._position.since and not self._list():  # What changed while the harvest lay interrupted.
            return
        if is_incremental and self._receiver.has_untraced_deletion:
            self._position = ListPosition()
            self._list()
        elif self.set_spec in self._state.to_compare:
            self._find_vanished()

    def _list(self) -> bool:
        """Take the list at our position, and move on to what has changed since it began. False if it had no end."""
        position = self._position
        self._session.coverage = None
        try:
            self._list_records()
        except EndlessListError as error:
            self._fail(self.endpoint.url, f"{error.reason}, so files may be missing")
            return False
        if position.since and self._session.coverage == Coverage.UNKNOWN_DATE:
            return self._list_after_restore()
        if position.since and self._may_lack_deletions():
            self._state.to_compare = sorted({*self._state.to_compare, self.set_spec})
        if position.since is None:
            self._remove_unlisted()
            if self.set_spec and not position.done:
                log.warning("The set %s is empty; sets are media types, such as image or image:jpeg.", self.set_spec)
        self._position = ListPosition(_server_time(position.started))
        if self._position.since:
            self._state.complete_to[self.set_spec] = self._position.since
        return True

    def _may_lack_deletions(self) -> bool:
        coverage = self._session.coverage
        return coverage != Coverage.COMPLETE if coverage else not self.endpoint.keeps_deletions

    def _list_after_restore(self) -> bool:
        reason = "the publisher has no record of the last harvest, as after a restore from a backup"
        log.warning("Every record is fetched again: %s.", reason)
        self.update.log.write("note", reason=f"{reason}, so the whole list is compared")
        self._state.complete_to.clear()
        self._state.to_compare = [self.set_spec]
        self._position = ListPosition()
        return self._list()

    def _list_records(self) -> None:
        position = self._position
        if self._exclusions and position.token is None and self._list_around_excluded():
            return None
        try:
            for token in self._session.pages(self._arguments("ListRecords"), position, self._receiver.take):
                self._receiver.fetch_references()
                if token:
                    self._checkpoint(replace(position, token=token))
        except OaiError as error:
            if error.code == "cannotDisseminateFormat":
                raise self._no_crates() from None
            if error.code == "badArgument" and position.since and self._has_seconds:
                self._has_seconds = False  # It claims seconds, but takes only days.
                return self._list_records()
            if position.token is None:
                raise
            self._list_one_by_one(error)
        except UnavailableError:
            raise
        except FetchError as error:
            self._list_one_by_one(error)
        return None

    def _list_around_excluded(self) -> bool:
        """A list of records would bring the excluded content along. False if it has none, and is to be asked for."""
        listing = ListPosition()
        try:
            headers = self._headers(self._arguments("ListIdentifiers"), listing)
        except UnavailableError:
            raise
        except FetchError as error:
            self.update.log.write("note", reason=f"{error.reason}, so excluded records are dropped as they arrive")
            return False
        included = [header for header in headers if not self._receiver.skip_excluded(header)]
        if headers and len(included) == len(headers):
            return False
        # What this run has stored may have changed since, unless this is the very list in which it was interrupted.
        self._get_listed(headers, included, listing, skip_taken=self._position.started is not None)
        return True

    def _list_one_by_one(self, cause: FetchError) -> None:
        """Get past a page that never arrives whole, which one bad record can cause."""
        self._receiver.fetch_references()
        self.update.log.write("note", reason=f"{cause.reason}, so the remaining records are asked for one by one")
        listing = ListPosition()
        try:
            headers = self._headers(self._arguments("ListIdentifiers"), listing)
        except FetchError:
            headers = []
        if not headers:
            raise cause
        self._get_listed(headers, headers, listing, skip_taken=True)

    def _get_listed(
        self, headers: list[OaiRecord], included: list[OaiRecord], listing: ListPosition, *, skip_taken: bool
    ) -> None:
        self._position.started = self._position.started or listing.started
        self._position.total = len(headers)
        wanted = [header for header in included if header.deleted or not (skip_taken and self._is_taken(header))]
        self._position.done = len(headers) - len(wanted)
        self._get_each(wanted)

    def _is_taken(self, header: OaiRecord) -> bool:
        path = self._receiver.path_of(header)
        file = None if path is None else self.update.file(path)
        return self._receiver.has_seen(header.identifier) or bool(file and file.capture == self.update.event)

    def _find_vanished(self) -> None:
        """Compare the whole list of identifiers, where the server may not have told of every deletion."""
        try:
            headers = self._headers(self._arguments("ListIdentifiers", whole=True), ListPosition())
        except FetchError as error:
            return self._fail(self.endpoint.url, f"vanished files could not be looked for: {error.reason}")
        unknown = []
        for header in headers:
            if self._receiver.skip_excluded(header):
                continue
            path = self._receiver.path_of(header)
            if not header.deleted and path is not None and self.update.file(path) and path not in self._state.excluded:
                self.update.keep(path)
            elif not self._receiver.has_seen(header.identifier):
                unknown.append(header)
        self._get_each(unknown)
        return self._remove_unlisted()

    def _headers(self, arguments: dict[str, str], position: ListPosition) -> list[OaiRecord]:
        """All at once, so that no token expires while the records are being fetched."""
        headers: dict[str, OaiRecord] = {}
        for _ in self._session.pages(arguments, position, lambda header: headers.update({header.identifier: header})):
            pass
        return list(headers.values())

    def _get_each(self, headers: Iterable[OaiRecord]) -> None:
        def get(header: OaiRecord) -> None:
            receiver = self._receiver
            if receiver.skip_excluded(header):
                pass
            elif header.deleted:
                receiver.take(header)
            elif self._session.get_record(header.identifier, METADATA_PREFIX, receiver.take):
                receiver.fetch_references()
                if not receiver.has_seen(header.identifier):
                    receiver.fail(header, "the server's answer holds no record")
            else:  # Only a deleted record or a whole list removes a file, since the identifier may be our mistake.
                self._state.pending.pop(header.identifier, None)
            self._position.done += 1

        self._receiver.for_each(headers, get)

    def _remove_unlisted(self) -> None:
        if any(entry.path is None and self._receiver.has_seen(key) for key, entry in self._state.pending.items()):
            log.warning("No file is counted as removed, because a record that failed does not say which file it is.")
        else:
            self.update.remove_unseen(self._receiver.in_scope)
            # What was seen before an interruption counts as listed, so then the next harvest must compare once more.
            if self.set_spec in self._state.to_compare and not self.update.resumed_state:
                self._state.to_compare.remove(self.set_spec)
            if self.set_spec == WHOLE_SITE and not self.update.resumed_state:
                self._state.excluded &= self._receiver.skipped

    def _repair(self, damaged: list[StoredFile]) -> None:
        """The update repairs a file whenever it is given the right bytes, so it is enough to ask for the records."""

        def unrepaired() -> list[StoredFile]:
            repaired = {file.content.location for file in self.update.repaired}
            return [file for file in damaged if file.content.location not in repaired]

        paths = dict.fromkeys(file.path for file in unrepaired() if not file.is_derivative)
        self._get_each(OaiRecord(self.endpoint.site_url + path) for path in paths)
        for location, file in {file.content.location: file for file in unrepaired()}.items():
            self._fail(file.path, f"{location} is damaged, and the site did not give its bytes; restore it from a copy")

    def _arguments(self, verb: str, *, whole: bool = False) -> dict[str, str]:
        arguments = {"verb": verb, "metadataPrefix": METADATA_PREFIX}
        if (since := self._position.since) and not whole:
            arguments["from"] = since if self._has_seconds else since.partition("T")[0]
        if self.set_spec:
            arguments["set"] = self.set_spec
        return arguments

    def _no_crates(self) -> CrateServerError:
        formats = ", ".join(prefix[:40] for prefix in self._session.formats()) or "none that it will name"
        return CrateServerError(
            f"{self.endpoint.url} does not offer {METADATA_PREFIX}; its formats are {formats}, so use `crate crawl`."
        )

    def _fail(self, path: str, reason: str) -> None:
        self._failures.append(Failure(path, reason))
        self.update.log.write("failure", path=path, reason=reason)

    def _step(self) -> None:
        position = self._position
        try:
            self.progress(position.done, position.total and max(position.done, position.total))
        except BaseException:  # The caller's way to stop a run.
            self._checkpoint()
            raise
        if time.monotonic() > self._checkpoint_due:
            self._checkpoint()

    def _checkpoint(self, position: ListPosition | None = None) -> None:
        self.update.checkpoint({"position": asdict(position or self._position), "state": state_values(self._state)})
        self._checkpoint_due = time.monotonic() + CHECKPOINT_SECONDS


def _server_time(text: str | None) -> str | None:
    """In whole seconds and UTC, however the server wrote it."""
    try:
        return format_time(parse_time(text)) if text else None
    except ValueError:
        return None
