"""Deciding on a run that waits for review: leaving files out, then accepting or discarding it."""

from dataclasses import dataclass, replace
from functools import cached_property

from crate_server.appraisal.activity_log import note_activity
from crate_server.config.progress import Progress, no_progress
from crate_server.config.sizes import counted
from crate_server.errors import UsageError
from crate_server.harvesting.ending import RunEnding
from crate_server.harvesting.exclusions import Exclusions, checked_patterns, remembered_exclusions
from crate_server.harvesting.oai.state import StateChange, read_state, state_from
from crate_server.harvesting.result import AcceptedReview, Failure, result_of, waiting_changes
from crate_server.hub import Hub, Review, Update, omission, review_intake, summarised
from crate_server.webcontent.paths import display_path

_NAMED = 10


@dataclass(frozen=True)
class ReviewState:
    """A run that waits, with what is so far marked to be left out of it."""

    review: Review

    @cached_property
    def marks(self) -> Exclusions:
        return Exclusions.from_options(self.review.notes.get("marks", ()))

    @cached_property
    def changes(self) -> list[tuple[str, str, int]]:
        """The path, kind and size of each."""
        return list(self.review.sizes())

    @cached_property
    def left_out(self) -> set[str]:
        return {path for path, _, _ in self.changes if self.marks.matches(path)} if self.marks else set()

    @property
    def kept(self) -> dict[str, int]:
        """How many changes of each kind an acceptance would store."""
        return waiting_changes(change for change in self.changes if change[0] not in self.left_out)

    @property
    def kept_size(self) -> int:
        return sum(size for path, _, size in self.changes if path not in self.left_out)

    def warnings(self) -> list[str]:
        """Of kept files that would bring the bytes of one that is left out."""
        copies = self.review.copies(self.left_out) if self.left_out else []
        named = [f"{display_path(path)} has the same bytes as a file that is left out." for path in copies[:_NAMED]]
        return named + ([f"So have {len(copies) - _NAMED:,} more."] if len(copies) > _NAMED else [])

    @property
    def failures(self) -> list[Failure]:
        return [Failure(**fields) for fields in self.review.notes["failures"]]


def leave_out(
    hub: Hub, name: str, added: Exclusions, *, taken_back: Exclusions | None = None, identifier: str | None = None
) -> None:
    """Mark files to be left out, after some marks are `taken_back`. Nothing is destroyed until the run is accepted.

    A pattern that matches no waiting file is refused, since the file that it was meant for would be stored.
    """
    added = replace(added, review_patterns=checked_patterns(added.review_patterns))
    dropped = set(taken_back.options() if taken_back else ())
    with hub.lock_review(name):
        state = ReviewState(hub.review(name, identifier))
        waiting = {path for path, _, _ in state.changes}
        if unmatched := added.unmatched(waiting):
            raise UsageError(f"The pattern {unmatched[0]!r} matches no file that waits, so nothing was changed.")
        if unknown := set(added.review_paths) - waiting:
            raise UsageError(f"No file {display_path(min(unknown))} waits, so nothing was changed.")
        kept = Exclusions.from_options(option for option in state.marks.options() if option not in dropped)
        state.review.notes["marks"] = (kept | added).options()
        state.review.save_notes()


def accept(hub: Hub, name: str, *, identifier: str | None = None, progress: Progress = no_progress) -> AcceptedReview:
    """Commit the run without what is marked, and remember the marks. The site is not contacted."""
    with hub.accept_review(name, identifier) as (review, update):
        state = ReviewState(review)
        for done, waiting in enumerate(review.files()):
            progress(done, len(state.changes))
            if waiting.path not in state.left_out:
                review_intake.take_file(update, review, waiting)
        for failure in state.failures:
            update.log.write("failure", path=failure.path, reason=failure.reason)
        warnings = tuple(state.warnings())
        _commit(hub, update, state)
        result = result_of(update, review.notes["records"], state.failures)
    result = AcceptedReview(**vars(result), left_out=len(state.left_out), warnings=warnings)
    rest = f"; {counted(result.left_out, 'file')} left out" if result.left_out else ""
    text = f"The {review.capture.method} was accepted: {summarised(result.changes)}{rest}."
    note_activity(hub.folder, "review", text, name, decision="accept", snapshot=result.snapshot)
    return result


def discard(hub: Hub, name: str, *, identifier: str | None = None) -> None:
    """The package and its harvest dates are as before the run, so the next one fetches all this again."""
    hub.discard_review(name, identifier)
    note_activity(hub.folder, "review", "The run that waited for review was discarded.", name, decision="discard")


def _commit(hub: Hub, update: Update, state: ReviewState) -> None:
    review = state.review
    omissions = [*review.omissions, *([omission("review", sorted(state.left_out))] if state.left_out else [])]
    if omissions:
        update.note_omissions(omissions)
    exclusions = Exclusions.from_options(review.capture.options) | state.marks
    ending = RunEnding(hub, update, remembered_exclusions(update.package), exclusions)
    ending.record_exclusions()
    change = None
    if values := review.notes["state"]:
        after = state_from(values)
        after.excluded.update(path for path, kind, _ in state.changes if path in state.left_out and kind != "removed")
        change = StateChange(read_state(update.work_dir, update.parent, after.catalog), after)
    ending.commit(change)
