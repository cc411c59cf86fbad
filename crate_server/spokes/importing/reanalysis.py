"""Running the hub's tools on the files that a package holds, and storing what is new as a snapshot."""

import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from crate_server.analysis import Analyser, Changed, Subject, analysis_settings
from crate_server.crate import Description
from crate_server.hub import (
    SETTINGS_NAME,
    Hub,
    Provenance,
    Snapshot,
    Source,
    StoredFile,
    UnusableCrateError,
    Update,
    layout,
)
from crate_server.storage.safe_names import local_planner

_SOURCE = Source("Analysed the stored files again.", "METADATA_MODIFICATION")
_FAILED = ("error", "timeout")
_VERDICT = re.compile(rb'\A\{[^\n]*"crate_verdict"|<reportingModule')
"""A plugin's verdict line, or a report of JHOVE's."""


@dataclass
class Reanalysis:
    """The result for one package. `snapshot` is None if nothing was new.

    `verdicts` counts the files whose validity changed, by its new value. `skipped` has the reason for each file that
    was left as it was because it is damaged. `tool_failures` counts, for each tool, the files that it failed on.
    `replaced_verdicts` counts, for each label, the files where it replaced the verdict of another command.
    """

    package: str
    snapshot: int | None = None
    files: int = 0
    redescribed: int = 0
    verdicts: Counter[str] = field(default_factory=Counter)
    skipped: dict[str, str] = field(default_factory=dict)
    tool_failures: Counter[str] = field(default_factory=Counter)
    replaced_verdicts: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class _StoredSubject(Subject):
    """A stored file under its name on the site."""

    file: StoredFile


def reanalyse(
    hub: Hub, name: str, *, run_tools: bool = True, progress: Callable[[int, int], None] | None = None
) -> Reanalysis:
    """Without `run_tools`, the findings are only drawn anew from the descriptions that the package has."""
    hub.existing_folder(name)
    settings = analysis_settings(hub.settings.analysis, hub.folder, f"[analysis] of {SETTINGS_NAME}")
    result = Reanalysis(name)
    with (
        hub.update(name, _SOURCE) as update,
        Analyser(settings if run_tools else replace(settings, plugins=())) as analyser,
        tempfile.TemporaryDirectory(dir=update.spool_dir) as links,
    ):
        parent = update.parent
        assert parent is not None
        total = len(parent.paths())
        with closing(analyser.describe_ahead(_subjects(parent, Path(links)))) as outcomes:
            for subject, found in outcomes:
                subject.path.unlink()
                if problem := _redescribe(update, subject.file, found, result):
                    result.skipped[subject.file.path] = problem
                    update.log.write("failure", path=subject.file.path, reason=problem)
                result.files += 1
                if progress:
                    progress(result.files, total)
        if snapshot := update.commit():
            _count_changes(snapshot, result)
    return result


def _subjects(snapshot: Snapshot, root: Path) -> Iterator[_StoredSubject]:
    """Tools print a file's name and some go by it, but files with the same bytes are stored under one name."""
    planner = local_planner()
    for file in snapshot.files():
        link = root / planner.assign(file.path)
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(snapshot.package.locate(file.content.location).absolute())
        yield _StoredSubject(link, root, file.media_type, file.sha256, file)


def _redescribe(
    update: Update, file: StoredFile, found: Sequence[Description] | Changed, result: Reanalysis
) -> str | None:
    """Returns what is wrong with the file, if it cannot be taken up."""
    assert update.package is not None
    if isinstance(found, Changed) or not update.locate(file).is_file():
        return "its content is missing or does not match its digest"
    result.tool_failures.update(description.label for description in found if description.status in _FAILED)
    provenance = Provenance(file.captured, file.content_type, file.derived_from)
    try:
        crate = update.package.crate(file, update.spool_dir)
        descriptions, replaced = _merged(crate.descriptions, found)
        update.add(replace(crate, descriptions=descriptions), refresh=True, provenance=provenance)
    except (layout.DamagedPackageError, UnusableCrateError) as error:
        return str(error)
    result.replaced_verdicts.update(replaced)
    return None


def _merged(held: Sequence[Description], found: Sequence[Description]) -> tuple[tuple[Description, ...], set[str]]:
    """The descriptions to store, and the labels under which another command's verdict is replaced.

    A command's new description replaces its old one, but no failure replaces a success. Another command's output stays
    beside it, except a verdict under the same label: a false "invalid" would otherwise outweigh every correction.
    """
    succeeded = {description.label.lower() for description in held if description.status not in _FAILED}
    taken = [new for new in found if new.status not in _FAILED or new.label.lower() not in succeeded]
    kept = []
    replaced = set()
    for old in held:
        namesakes = [new for new in taken if new.label.lower() == old.label.lower()]
        if any(new.exec == old.exec or old.status in _FAILED for new in namesakes):
            continue
        if any(map(_is_verdict, namesakes)) and _is_verdict(old):
            replaced.add(old.label)
        else:
            kept.append(old)
    return (*taken, *kept), replaced


def _is_verdict(description: Description) -> bool:
    return isinstance(description.data, bytes) and bool(_VERDICT.search(description.data, 0, 2**16))


def _count_changes(snapshot: Snapshot, result: Reanalysis) -> None:
    result.snapshot = snapshot.number
    for change in snapshot.changes():
        result.redescribed += 1
        if change.old and change.new and change.old.findings.validity != change.new.findings.validity:
            result.verdicts[change.new.findings.validity] += 1
