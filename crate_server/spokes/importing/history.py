"""Importing a web archive: one snapshot for each crawl, in its place in the package's history."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from crate_server.appraisal.applying import apply_appraisal
from crate_server.errors import CrateServerError
from crate_server.hub import Package, Snapshot, Update, package_name
from crate_server.spokes.captures.capture import SECOND, date_of, second_of
from crate_server.spokes.captures.held import HeldCaptures
from crate_server.spokes.captures.log import LOG_NAME, LOG_TYPE, is_from_log, write_log
from crate_server.spokes.captures.table import CaptureSource
from crate_server.spokes.captures.timeline import BEGINNING, CRAWL_PAUSE, Crawl, Timeline
from crate_server.spokes.importing.ingest import Imported, ImportRun, describe_item, record_shortfalls
from crate_server.spokes.importing.merging import file_overwritten, holds_payloads, merge_captures
from crate_server.spokes.importing.site_choice import SiteChoice, choose_site
from crate_server.spokes.importing.site_state import store_states
from crate_server.spokes.model import Item

MAX_SNAPSHOTS = 500
"""From one import. A package holds about 30,000, and a feed that was captured for years must not use them up."""
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Step:
    """One snapshot to make: the site at `end`, from `parent` and the captures since `start`."""

    end: int
    start: int
    parent: int | None
    site_url: str | None
    is_current: bool
    only_new: bool = False
    """Whether the parent reflects every capture that was logged before."""
    replaces_all: bool = False
    """Whether the parent lends only its metadata, being later or of another address."""


def import_history(run: ImportRun, item: Item, wanted: str | None, label: str) -> Imported:
    table = item.captures
    assert table is not None
    default = package_name(label)
    name = wanted or run.free_name(default, lambda current: holds_payloads(current, item))
    package = run.hub.package(name) if name in run.hub else None
    held = HeldCaptures(table, package)
    site = choose_site(item, held, name, site_moved=run.site_moved)
    held.follow_site(site.current or site.root)
    item = merge_captures(replace(item, warnings=(*item.warnings, *site.warnings)), held, site.root)
    result = _HistoryImport(run, item, held, name, site).store()
    if not wanted and name != default and package is None:
        log.warning("The hub has a package %s already. To add this archive to it, use --package %s.", default, default)
    return result


class _HistoryImport:
    """The snapshots that one archive adds to one package."""

    def __init__(self, run: ImportRun, item: Item, held: HeldCaptures, name: str, site: SiteChoice) -> None:
        assert item.captures is not None
        self._run = run
        self._item = item
        self._table = item.captures
        self._site = site
        self._held = held
        self._name = name
        self._package = held.package
        self._master = held.package.master if held.package else None
        self._timeline = Timeline(self._table, held.baselines())
        self._made: list[Snapshot] = []

    def store(self) -> Imported:
        crawls, pause = self._timeline.new_crawls(MAX_SNAPSHOTS)
        warnings = [*self._item.warnings, *file_overwritten(self._table, self._held, self._timeline, crawls)]
        if pause > CRAWL_PAUSE:
            warnings.append(
                f"It has more than {MAX_SNAPSHOTS} crawls, so those less than {pause // 3600:,} hours apart are joined."
            )
        item = replace(self._item, warnings=tuple(warnings))
        self._timeline.add_unfiled()
        step = None
        for number, crawl in enumerate(crawls, 1):
            step = self._step_to(crawl.end, self._site.archive, step)
            part = f", crawl {number} of {len(crawls)}" if len(crawls) > 1 else ""
            with self._update(step, part) as update:
                self._log(update, crawl)
                self._describe(update, item, is_last=number == len(crawls))
                self._commit(update, step)
        if self._package and not (step and step.is_current):
            self._revise_current(self._package, () if crawls else _losses_not_yet_recorded(self._package, item.damaged))
        package = self._run.hub.package(self._name)
        shown = package.snapshot(self._made[-1].number if self._made else None)
        result = Imported(self._name, shown.number, shown is package.current, bool(self._made), self._run.format)
        return replace(
            result, absent=item.absent, warnings=item.warnings, damaged=item.damaged, captured=shown.captured
        )

    def _step_to(self, end: int, site_url: str | None, previous: _Step | None) -> _Step:
        baseline = self._timeline.last_baseline(end)
        current = self._package.current if self._package else None
        is_current = current is None or end >= second_of(current.captured)
        if previous and previous.is_current == is_current and previous.end >= baseline:
            return _Step(end, previous.end + 1, self._made[-1].number, site_url, is_current)
        if current is None:
            return _Step(end, baseline, None, site_url, is_current)
        by_time = sorted(self._held.states, key=lambda state: (state.captured, state.number))
        earlier = [state for state in by_time if second_of(state.captured) <= end]
        parent = current if is_current else earlier[-1] if earlier else by_time[0]
        has_moved = parent.head.site_url != site_url
        only_new = is_current and not has_moved and _is_up_to_date(current)
        # A baseline's files are in no log, so they could not be put back.
        replaces_all = baseline == BEGINNING and (has_moved or not earlier)
        return _Step(end, baseline, parent.number, site_url, is_current, only_new, replaces_all)

    def _revise_current(self, package: Package, damaged: tuple[str, ...]) -> None:
        """An older crawl may have pages that the later ones did not reach."""
        step = self._step_to(second_of(package.current.captured), self._site.current, None)
        has_captures = any(self._timeline.states(step.start, step.end, only_new=step.only_new))
        if damaged or has_captures:
            with self._update(step, ", into the latest state") as update:
                record_shortfalls(update, Item(None, {}, damaged=damaged))
                self._commit(update, step)

    @contextmanager
    def _update(self, step: _Step, part: str) -> Iterator[Update]:
        source = self._run.source(part, step.site_url, date_of(step.end))
        # Whether the site may move was settled when it was chosen.
        with self._run.hub.update(self._name, source, parent=step.parent, site_moved=True) as update:
            if (update.package.master if update.package else None) != self._master:
                raise CrateServerError(f"The package {self._name} changed during the import; try again.")
            states = self._timeline.states(step.start, step.end, only_new=step.only_new)
            baseline = self._timeline.last_baseline(step.end)
            store_states(self._run, update, self._table, self._held, states, baseline, step.replaces_all)
            yield update

    def _log(self, update: Update, crawl: Crawl) -> None:
        within = f"source = {CaptureSource.NEW} AND moment >= ? AND moment < ? ORDER BY moment, url"
        captures = self._table.select(within, crawl.start * SECOND, (crawl.end + 1) * SECOND)
        write_log((capture for _, capture in captures), file := self._run.scratch.folder / LOG_NAME)
        update.attach(LOG_NAME, file, LOG_TYPE)

    def _describe(self, update: Update, item: Item, *, is_last: bool) -> None:
        """An archive's title names one crawl, so it describes only a new package. Losses go in its last snapshot."""
        if not is_last:
            item = replace(item, absent=(), warnings=(), damaged=())
        if update.parent:
            records = tuple(replace(record, descriptive=False) for record in item.records) if self._package else ()
            item = replace(item, records=records, mods=None)
        describe_item(update, item, self._run.format)

    def _commit(self, update: Update, step: _Step) -> None:
        if step.is_current:
            apply_appraisal(self._run.hub, self._name, update)
        if snapshot := update.commit(make_current=step.is_current):
            self._made.append(snapshot)
            self._master = snapshot.package.master


def _is_up_to_date(current: Snapshot) -> bool:
    """It may not be if a later import stopped after an older crawl's snapshot."""
    source = current.capturing_snapshot
    later = current.package.snapshots[source.number + 1 :]
    return is_from_log(source) and not any(snapshot.summary.captured for snapshot in later)


def _losses_not_yet_recorded(package: Package, damaged: tuple[str, ...]) -> tuple[str, ...]:
    events = (event for snapshot in package.snapshots for event in snapshot.events) if damaged else ()
    return () if any(event.notes == damaged for event in events) else damaged
