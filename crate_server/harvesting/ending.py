"""The end of a harvest, a crawl or an accepted review: what it left out is recorded, and it is committed or held."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Protocol

from crate_server.harvesting.exclusions import ExclusionChange, Exclusions, remembered_exclusions
from crate_server.harvesting.missing_requisites import missing_requisites
from crate_server.harvesting.result import (
    CaptureResult,
    Excluded,
    Failure,
    failed_omissions,
    result_of,
    waiting_changes,
)
from crate_server.harvesting.run_options import dropped_options
from crate_server.hub import (
    CaptureRecord,
    Event,
    Hub,
    Omission,
    Update,
    last_collection,
    layout,
    omission,
    record_unchanged_run,
)

LOGGED_PATHS = 1000
"""For each reason, in the run log."""
log = logging.getLogger(__name__)


class NextRunState(Protocol):
    """What a run tells the next, which may count only once its snapshot does."""

    def values(self) -> dict[str, Any]:
        """As JSON, to wait with a review."""

    def commit(self, update: Update) -> None:
        """Commit the update, and store the state with it."""


@dataclass(frozen=True)
class RunEnding:
    """How a run is to end. `remembered` are the exclusions that the package had before it."""

    hub: Hub
    update: Update
    remembered: Exclusions
    exclusions: Exclusions
    review: bool = False
    dropped_options: tuple[str, ...] = ()

    def finish(
        self,
        records: int,
        failures: Sequence[Failure],
        skipped: Iterable[str],
        omissions: Iterable[Omission] = (),
        state: NextRunState | None = None,
    ) -> CaptureResult:
        """`skipped` are the site's excluded files."""
        excluded, paths = self._excluded(skipped)
        known = [*failed_omissions(failures), *omissions, *([omission("excluded", paths)] if paths else [])]
        self.record_exclusions()
        if known:
            self.update.note_omissions(known)
        waiting = None
        if self.review and self.update.is_changed():
            values = state.values() if state else None
            self.update.hold({"records": records, "failures": list(map(asdict, failures)), "state": values})
            waiting = waiting_changes(self.hub.review(self.update.work_dir.name).sizes())
        else:
            self.commit(state)
        result = result_of(self.update, records, failures)
        return replace(result, excluded=excluded, waiting=waiting, dropped_options=self.dropped_options)

    def record_exclusions(self) -> None:
        """A change makes a snapshot by itself, since that is where the next run looks."""
        self.update.note_options(self.exclusions.options())
        if set(self.exclusions.options()) != set(self.remembered.options()):
            detail = "What is excluded from captures was changed." if self.exclusions else "Nothing is excluded now."
            self.update.record(Event("METADATA_MODIFICATION", detail))

    def commit(self, state: NextRunState | None) -> None:
        """Settles whether the capture is complete. Tell the update first what the run itself left out."""
        update = self.update
        omissions = [*(update.omissions or ()), *self._missing_requisites()]
        # A run over one set or section, or without the browser that the last had, cannot tell that all is there.
        is_partial = dict(update.capture.options).keys() & {"set", "section"} or "--browser" in self.dropped_options
        if omissions or not is_partial:
            update.note_omissions(omissions)
        # A run under review commits only its harvest date here. Most hubs and packages are spared the import.
        has_series = update.parent and update.parent.attachment(layout.SERIES_LIST)
        if not self.review and (has_series or (self.hub.folder / layout.APPRAISAL).exists()):
            from crate_server.appraisal.applying import apply_appraisal

            apply_appraisal(self.hub, update.work_dir.name, update)
        if state:
            state.commit(update)
        else:
            update.commit()
        if update.parent and not update.committed:
            record_unchanged_run(update.parent, CaptureRecord(update.capture, update.omissions), update.source.activity)

    def _missing_requisites(self) -> list[Omission]:
        """Of a plain harvest. A run that went after requisites has itself said what became of them."""
        capture = self.update.capture
        if capture.method != "harvest" or dict(capture.options).keys() & {"requisites", "allow-host"}:
            return []
        return missing_requisites(self.update, self.exclusions.matches)

    def _excluded(self, skipped: Iterable[str]) -> tuple[Excluded | None, list[str]]:
        exclusions = self.exclusions
        if not exclusions:
            return None, []
        parent = self.update.parent
        held = set(filter(exclusions.matches, parent.site_paths())) if parent else set()
        paths = sorted(held.union(skipped))
        # What a review left out did match, and may well have left the site since.
        unmatched = Exclusions(exclusions.patterns).unmatched(paths)
        for text in unmatched:
            log.warning("The pattern %r matches no file that this run met, so it excludes nothing.", text)
        if paths:
            self.update.log.write("note", outcome="excluded", count=len(paths), paths=paths[:LOGGED_PATHS])
        reviewed = len(exclusions.review_patterns) + len(exclusions.review_paths)
        return Excluded(exclusions.patterns, reviewed, len(paths), len(held), unmatched), paths


def plan_ending(
    hub: Hub, update: Update, change: ExclusionChange, review: bool, default_limits: Mapping[str, float] | None = None
) -> RunEnding:
    remembered = remembered_exclusions(update.package)
    defaults = default_limits or {}
    dropped = dropped_options(last_collection(update.package), update.capture, defaults) if update.package else ()
    if dropped:
        log.warning("The last run had %s, and this one has not; only exclusions are remembered.", " ".join(dropped))
    return RunEnding(hub, update, remembered, change.applied_to(remembered), review, dropped)
