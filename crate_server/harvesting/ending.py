"""The end of a harvest, a crawl or an accepted review: its exclusions are recorded, and it is committed or held."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace

from crate_server.harvesting.exclusions import ExclusionChange, Exclusions, remembered_exclusions
from crate_server.harvesting.oai.state import HarvestState, state_values, write_states
from crate_server.harvesting.result import CaptureResult, Excluded, Failure, note_omissions, result_of, waiting_changes
from crate_server.hub import Event, Hub, Omission, Update, omission

LOGGED_PATHS = 1000
"""For each reason, in the run log."""
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunEnding:
    """How a run is to end. `remembered` are the exclusions that the package had before it."""

    hub: Hub
    update: Update
    remembered: Exclusions
    exclusions: Exclusions
    review: bool = False

    def finish(
        self,
        records: int,
        failures: Sequence[Failure],
        skipped: Iterable[str],
        omissions: Iterable[Omission] = (),
        states: tuple[HarvestState, HarvestState] | None = None,
    ) -> CaptureResult:
        """`skipped` are the site's excluded files. `states` are a harvest's, from before and after it."""
        excluded, paths = self._excluded(skipped)
        note_omissions(self.update, failures, [*omissions, *([omission("excluded", paths)] if paths else [])])
        self.record_exclusions()
        if self.review and self.update.is_changed():
            state = states and state_values(states[1])
            self.update.hold({"records": records, "failures": list(map(asdict, failures)), "state": state})
            waiting = waiting_changes(self.hub.review(self.update.work_dir.name).sizes())
            return replace(result_of(self.update, records, failures), excluded=excluded, waiting=waiting)
        self.commit(states)
        return replace(result_of(self.update, records, failures), excluded=excluded)

    def record_exclusions(self) -> None:
        """A change makes a snapshot by itself, since that is where the next run looks."""
        self.update.note_options(self.exclusions.options())
        if set(self.exclusions.options()) != set(self.remembered.options()):
            detail = "What is excluded from captures was changed." if self.exclusions else "Nothing is excluded now."
            self.update.record(Event("METADATA_MODIFICATION", detail))

    def commit(self, states: tuple[HarvestState, HarvestState] | None) -> None:
        update = self.update
        parent = update.parent
        # Loading the appraisal's modules would cost a short run a tenth of its time.
        if not self.review and (self.hub.folder / "appraisal.toml").exists():
            from crate_server.appraisal.applying import apply_appraisal

            apply_appraisal(self.hub, update.work_dir.name, update)
        if states:
            # Whichever way the commit is interrupted, the snapshot that is then current finds its state.
            earlier = {parent.summary.event: states[0]} if parent else {}
            write_states(update.work_dir, {**earlier, update.event: states[1]})
        if not update.commit() and parent and states:
            write_states(update.work_dir, {parent.summary.event: states[1]})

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


def plan_ending(hub: Hub, update: Update, change: ExclusionChange, review: bool) -> RunEnding:
    remembered = remembered_exclusions(update.package)
    return RunEnding(hub, update, remembered, change.applied_to(remembered), review)
