"""Applying a rule to a package, or trying it without storing anything."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from crate_server import __version__
from crate_server.analysis import Analyser, analysis_settings
from crate_server.config.progress import Progress
from crate_server.hub import (
    SETTINGS_NAME,
    Hub,
    Package,
    Snapshot,
    Source,
    StoredFile,
    Update,
    is_derivative_path,
    layout,
)
from crate_server.migration.pool import Conversion, ConverterPool
from crate_server.migration.rules import Rule, check_installed, rule_named
from crate_server.migration.selection import original_of, selects
from crate_server.migration.storing import storable_pairs, store
from crate_server.storage.cores import usable_cores
from crate_server.storage.scratch import scratch_folder


@dataclass
class MigrationResult:
    """What a run did, or in a dry run would do. `snapshot` is None if nothing was stored.

    Each of the `selected` files is `migrated`, had a derivative `already`, is among the `failures`, which has the
    reasons by path, had a derivative that was `withdrawn`, or is `remaining` beyond the limit. `resumed` counts the
    migrated ones that an interrupted run had left, and `outdated` the derivatives that the rule made when it had other
    commands. `notes` counts the files of which the converter said each thing.
    """

    package: str
    rule: str
    dry_run: bool = False
    snapshot: int | None = None
    selected: int = 0
    migrated: int = 0
    already: int = 0
    withdrawn: int = 0
    remaining: int = 0
    resumed: int = 0
    outdated: int = 0
    unchecked: int = 0
    original_bytes: int = 0
    derivative_bytes: int = 0
    notes: Counter[str] = field(default_factory=Counter)
    failures: dict[str, str] = field(default_factory=dict)
    log: Path | None = None

    def count(self, original: StoredFile, size: int, checks: Sequence[str], notes: Sequence[str]) -> None:
        self.migrated += 1
        self.unchecked += not checks
        self.original_bytes += original.size
        self.derivative_bytes += size
        self.notes.update(notes)


def migrate(
    hub: Hub,
    name: str,
    rule: str,
    *,
    dry_run: bool = False,
    limit: int | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> MigrationResult:
    """Give each file that the rule selects a derivative, in one new snapshot. An interrupted run is continued.

    A dry run converts and checks the files too, but stores nothing. `jobs` is by default the number of cores.
    """
    chosen = rule_named(hub, rule)
    hub.existing_folder(name)
    check_installed(chosen, hub.folder)
    run = _Run(hub, chosen, MigrationResult(name, chosen.name, dry_run), limit, jobs or usable_cores(), progress)
    if dry_run:
        run.rehearse(hub.package(name).current)
    else:
        source = Source(f"Migrated files by the rule {chosen.name}.", "MIGRATION")
        with hub.update(name, source, resume_key=ascii((chosen.name, chosen.commands, __version__))) as update:
            run.apply(update)
    return run.result


@dataclass(frozen=True)
class _Run:
    """One rule at work on one package."""

    hub: Hub
    rule: Rule
    result: MigrationResult
    limit: int | None
    jobs: int
    progress: Progress | None

    def rehearse(self, snapshot: Snapshot) -> None:
        """It takes no lock, and leaves alone what an interrupted run has kept."""
        files = self._plan(snapshot, staged={})
        (work := self.hub.folder / layout.WORK).mkdir(exist_ok=True)
        with scratch_folder(work) as scratch, closing(self._pool(scratch)) as pool:
            for batch in self._batches(pool, snapshot, files):
                for conversion in batch:
                    if made := conversion.converted:
                        self.result.count(conversion.original, made.file.stat().st_size, made.checks, made.notes)
                    else:
                        self.result.failures[conversion.original.path] = conversion.failure

    def apply(self, update: Update) -> None:
        snapshot = update.parent
        assert snapshot is not None
        self.result.log = update.log.path
        settings = analysis_settings(self.hub.settings.analysis, self.hub.folder, f"[analysis] of {SETTINGS_NAME}")
        files = self._plan(snapshot, self._by_original(update.new_derivatives()))
        self.result.resumed = self.result.migrated
        with Analyser(settings) as analyser, closing(self._pool(update.spool_dir)) as pool:
            for batch in self._batches(pool, snapshot, files):
                sizes = {one.original.path: one.converted.file.stat().st_size for one in batch if one.converted}
                refused = store(update, analyser, self.rule, batch)
                for conversion in batch:
                    path = conversion.original.path
                    if (made := conversion.converted) and path not in refused:
                        self.result.count(conversion.original, sizes[path], made.checks, made.notes)
                    else:
                        self.result.failures[path] = refused.get(path, conversion.failure)
                        update.log.write("failure", path=path, rule=self.rule.name, reason=self.result.failures[path])
                update.checkpoint(None)
        if committed := update.commit():
            self.result.snapshot = committed.number

    def _plan(self, snapshot: Snapshot, staged: dict[str, StoredFile]) -> list[str]:
        """The paths of the files to convert now. Counts the others."""
        result = self.result
        held = self._by_original(snapshot.derivatives())
        commands = self.rule.commands
        withdrawn = self._withdrawn_sources(snapshot.package)
        wanted = []
        for file in snapshot.site_files():
            derivative = held.get(file.path) or staged.get(file.path)
            made = derivative and derivative.migration
            if derivative and made and file.path in staged:
                result.count(file, derivative.size, made.checks, made.notes)
            elif made:
                result.already += 1
                result.outdated += commands is not None and made.settings != storable_pairs(commands.settings)
            elif not withdrawn.isdisjoint((file.path, file.sha256)):
                result.withdrawn += 1
            elif selects(self.rule, snapshot.package, file):
                wanted.append(file.path)
        result.selected = result.migrated + result.already + result.withdrawn + len(wanted)
        chosen = wanted if self.limit is None else wanted[: max(self.limit - result.migrated, 0)]
        result.remaining = len(wanted) - len(chosen)
        return chosen

    def _withdrawn_sources(self, package: Package) -> set[str | None]:
        """The paths and digests of the originals whose derivative by this rule was withdrawn. They may have moved."""
        paths = filter(is_derivative_path, package.withdrawn.paths)
        files = (snapshot.index.file(snapshot.number, path) for path in paths for snapshot in package.snapshots)
        sources = [file.derived_from for file in self._by_original(filter(None, files)).values() if file.derived_from]
        return {key for source in sources for key in (source.path, source.sha256)}

    def _by_original(self, derivatives: Iterator[StoredFile]) -> dict[str, StoredFile]:
        return {
            file.derived_from.path: file
            for file in derivatives
            if file.derived_from and file.migration and file.migration.rule == self.rule.name
        }

    def _pool(self, scratch: Path) -> ConverterPool:
        return ConverterPool(self.rule, scratch, self.hub.folder, self.jobs)

    def _batches(self, pool: ConverterPool, snapshot: Snapshot, paths: Sequence[str]) -> Iterator[list[Conversion]]:
        metadata = snapshot.metadata
        files = filter(None, map(snapshot.file, paths))
        report = self.progress or (lambda done, total: None)
        done = self.result.resumed
        total = done + len(paths)
        report(done, total)
        for batch in pool.batches((file, original_of(file, snapshot, metadata, self.rule.agency)) for file in files):
            yield batch
            done += len(batch)
            report(done, total)
        self.result.failures = dict(sorted(self.result.failures.items()))
