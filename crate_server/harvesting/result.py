"""What a harvest or a crawl reports."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from crate_server.config.sizes import counted

if TYPE_CHECKING:
    from crate_server.hub import ExplainedOmission, Omission, Snapshot, Update

_MAX_REASONS = 5
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Failure:
    """A file that was not captured. `path` is its identity, or else an address. `reason` is a clause."""

    path: str
    reason: str


@dataclass(frozen=True)
class Excluded:
    """What a run left out on purpose: `files` in all, of which the package has `held` and keeps them as they are.

    `review_rules` counts the patterns and files that reviews left out. The `unmatched` patterns match no file.
    """

    patterns: tuple[str, ...]
    review_rules: int
    files: int
    held: int
    unmatched: tuple[str, ...]

    def sentences(self) -> Iterator[str]:
        reviewed = [f"what was left out in review ({counted(self.review_rules, 'rule')})"] if self.review_rules else []
        yield f"Excluded from this and later runs: {', '.join([*self.patterns, *reviewed])}."
        if self.held:
            yield f"The package keeps the {counted(self.held, 'excluded file')} that it had, without updates."


@dataclass(frozen=True)
class CaptureResult:
    """What a run did. `snapshot` is None if nothing changed. `files` and `size` are the package's new totals.

    If the run waits for review, `waiting` counts its changes by kind, and the package is as it was.
    `complete` is None if that is not known. `dropped_options` are those of the run before that this one lacked.
    """

    package: str
    snapshot: int | None
    changes: Mapping[str, int]
    files: int
    size: int
    records: int
    repaired: int
    failures: tuple[Failure, ...]
    log: Path
    _: KW_ONLY
    excluded: Excluded | None = None
    waiting: Mapping[str, int] | None = None
    complete: bool | None = None
    omissions: tuple["ExplainedOmission", ...] = ()
    dropped_options: tuple[str, ...] = ()

    @property
    def gaps(self) -> tuple["ExplainedOmission", ...]:
        """The omissions that nobody chose."""
        return tuple(omission for omission in self.omissions if not omission.deliberate)


@dataclass(frozen=True)
class AcceptedReview(CaptureResult):
    """What accepting a run did. `left_out` counts the files that were marked."""

    left_out: int
    warnings: tuple[str, ...]


def given_options(options: Mapping[str, object]) -> tuple[tuple[str, str], ...]:
    """For a Capture: each value that is set, under its option's name on the command line. A tuple repeats the name."""
    pairs = ((name, one) for name, value in options.items() for one in (value if isinstance(value, tuple) else [value]))
    given = ((name, value) for name, value in pairs if value is not None and value is not False and value != "")
    return tuple((name, "true" if value is True else str(value)) for name, value in given)


def waiting_changes(sizes: Iterable[tuple[str, str, int]]) -> dict[str, int]:
    return dict(Counter(kind for _, kind, _ in sizes))


def failed_omissions(failures: Iterable[Failure]) -> list["Omission"]:
    """One for each of the first few reasons, and one for the rest."""
    from crate_server.hub import omission

    paths: dict[str | None, list[str]] = {}
    for failure in failures:
        is_named = failure.reason in paths or len(paths) < _MAX_REASONS
        paths.setdefault(failure.reason if is_named else None, []).append(failure.path)
    return [omission("failed", failed, detail=reason) for reason, failed in paths.items()]


def result_of(update: "Update", records: int, failures: Iterable[Failure]) -> CaptureResult:
    """Call it after the commit. `records` is how many were fetched, changed or not."""
    from crate_server.hub import explained

    new = update.committed
    current = new or update.parent
    if new and update.parent:
        _warn_of_mass_removal(update, new.summary.site_changes.get("removed", 0), update.parent)
    files, size = current.totals() if current else (0, 0)
    return CaptureResult(
        package=update.work_dir.name,
        snapshot=new.number if new else None,
        changes=new.summary.site_changes if new else {},
        files=files,
        size=size,
        records=records,
        repaired=len({file.content.location for file in update.repaired}),
        failures=tuple(failures),
        log=update.log.path,
        complete=None if update.omissions is None else not update.omissions,
        omissions=explained(update.omissions or ()),
    )


def _warn_of_mass_removal(update: "Update", removed: int, before: "Snapshot") -> None:
    files, _ = before.totals()
    if 2 * removed > files:
        loss = f"lost {removed:,} of its {files:,} files"
        advice = f"check that the site is meant to be so. Snapshot {before.number} still holds them"
        log.warning("The package %s %s; %s.", before.package.name, loss, advice)
        update.log.write("note", reason=f"the package {loss}")
