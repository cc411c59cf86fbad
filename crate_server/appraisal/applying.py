"""Writing what appraisal.toml says into packages."""

import hashlib
import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from crate_server.appraisal.activity_log import NOT_APPRAISED
from crate_server.appraisal.model import Appraisal, site_key, site_keys
from crate_server.appraisal.records import SERIES_NAME, SERIES_TYPE, recorded_series
from crate_server.appraisal.resolving import PackageAppraisal
from crate_server.appraisal.settings import APPRAISAL_NAME, read_appraisal
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Curation, Hub, Snapshot, Source, StoredFile, Update
from crate_server.storage.checked_json import read_checked, write_checked

_STAMP_NAME = "appraised.json"
_APPRAISED = Source("The package was appraised.", "METADATA_MODIFICATION")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Appraised:
    """What appraisal does to one package. `series` counts each one's files, without those of its subseries.

    `snapshot` is the new one, if any was made. `failure` says why the package could not be appraised.
    """

    package: str
    entity: str | None = None
    series: dict[str, int] = field(default_factory=dict)
    is_changed: bool = False
    changed_files: int = 0
    snapshot: int | None = None
    warnings: tuple[str, ...] = ()
    failure: str | None = None


def appraise(hub: Hub, names: Sequence[str] | None = None, *, dry_run: bool = False) -> list[Appraised]:
    """Apply appraisal.toml to these packages, or else to all but those that were appraised elsewhere.

    A mistake in it raises UsageError before any of them is changed.
    """
    if not (hub.folder / APPRAISAL_NAME).exists():
        raise UsageError(f"There is no {hub.folder / APPRAISAL_NAME}; write one, or add an entity in the workbench.")
    appraisal = read_appraisal(hub.folder)
    results = []
    for name in hub.names() if names is None else names:
        try:
            snapshot = hub.package(name).current
            if names is None and is_appraised_elsewhere(rules_for(hub, appraisal, snapshot), snapshot):
                results.append(Appraised(name, warnings=(kept_from_elsewhere(name),)))
            else:
                results.append(preview(hub, appraisal, snapshot))
        except UsageError:
            raise
        except CrateServerError as error:
            results.append(Appraised(name, failure=str(error)))
    return [_commit(hub, appraisal, result) if result.is_changed and not dry_run else result for result in results]


def preview(hub: Hub, appraisal: Appraisal, snapshot: Snapshot) -> Appraised:
    """What `appraise` would do. Raises SeriesTieError."""
    rules = rules_for(hub, appraisal, snapshot)
    counts: Counter[str | None] = Counter()
    changed = 0
    recorded = recorded_series(snapshot)
    for file in snapshot.site_files() if rules.series or recorded else ():
        curation = rules.curation_of(file)
        counts[curation.series] += 1
        changed += curation != file.curation
    held = Counter({name: counts[name] for name in rules.series})
    for series, _ in reversed(rules.series.values()):
        held[series.parent or ""] += held[series.name]
    return Appraised(
        snapshot.package.name,
        entity=rules.entity.name if rules.entity else None,
        series={name: counts[name] for name in rules.series},
        is_changed=bool(changed) or _lacks_rules(rules, snapshot),
        changed_files=changed,
        warnings=tuple(
            f"The series {name!r} has no file of {snapshot.package.name}." for name in rules.series if not held[name]
        ),
    )


def rules_for(hub: Hub, appraisal: Appraisal, snapshot: Snapshot) -> PackageAppraisal:
    head = snapshot.head
    return PackageAppraisal(appraisal, snapshot.package.name, head.site_url, head.mods.xml, hub.settings.defaults)


def is_appraised_elsewhere(rules: PackageAppraisal, snapshot: Snapshot) -> bool:
    """Whether it has series or inherited values that this hub never gave it, and has none to put in their place."""
    return not (rules.says_anything or _stamp_of(snapshot)) and _lacks_rules(rules, snapshot)


def kept_from_elsewhere(name: str) -> str:
    return (
        f"{name} keeps series or inherited values that {APPRAISAL_NAME} does not give it, as from another hub; "
        f"`crate hub appraise {name}` would remove them."
    )


def is_outdated(rules: PackageAppraisal, snapshot: Snapshot) -> bool:
    """Whether `appraise` has work to do. A run during a mistake in appraisal.toml left its files in no series."""
    if _lacks_rules(rules, snapshot):
        return True
    if not rules.series or _is_stamped(snapshot, hashlib.sha256(rules.series_xml()).hexdigest()):
        return False
    return any(
        [line[-1].name for line in rules.matcher.lines(file)] != list(filter(None, [file.curation.series]))
        for file in snapshot.site_files()
    )


def unapplied_warnings(hub: Hub, snapshot: Snapshot) -> list[str]:
    """For an export or a push of a series, which takes it as the package has it."""
    name = snapshot.package.name
    if snapshot.number != snapshot.package.master.current:
        return []
    try:
        rules = rules_for(hub, read_appraisal(hub.folder), snapshot)
    except UsageError as error:
        return [f"The series may lack files that came since this mistake was made. {error}"]
    if is_appraised_elsewhere(rules, snapshot) or not is_outdated(rules, snapshot):
        return []
    return [f"{name} lacks some of what {APPRAISAL_NAME} says, so the series may too; run `crate hub appraise {name}`."]


def _stamp_of(snapshot: Snapshot) -> dict[str, Any]:
    work_dir = snapshot.package.work_dir
    return (read_checked(work_dir / _STAMP_NAME) if work_dir else None) or {}


def _is_stamped(snapshot: Snapshot, digest: str) -> bool:
    stamp = _stamp_of(snapshot)
    return stamp.get("rules") == digest and snapshot.summary.event in stamp["events"]


def _lacks_rules(rules: PackageAppraisal, snapshot: Snapshot) -> bool:
    """Whether the package's record or its list of series is not what the rules say. Its files are not read."""
    listed = snapshot.attachment(SERIES_NAME)
    is_listed = listed is not None and listed.stored.sha256 == hashlib.sha256(rules.series_xml()).hexdigest()
    lacks_series = bool(rules.series or recorded_series(snapshot)) and not is_listed
    return lacks_series or rules.changes_record


def appraisal_warnings(hub: Hub, results: Iterable[Appraised]) -> list[str]:
    """All that is to be said after `appraise`: of the file, of its names, and of each package."""
    appraisal = read_appraisal(hub.folder)
    of_packages = (warning for result in results for warning in result.warnings)
    return [*appraisal.warnings, *_unmatched_names(hub, appraisal), *of_packages]


def _unmatched_names(hub: Hub, appraisal: Appraisal) -> list[str]:
    """A warning for each site of an entity, and each package of a series, that is not in the hub."""
    known = set()
    for name in hub.names():
        try:
            known |= set(site_keys(name, hub.package(name).current.head.site_url))
        except CrateServerError:
            known.add(site_key(name))
    named = [(site, f"the entity {entity.name!r}") for entity in appraisal.entities for site in entity.sites]
    named += [(series.package, f"the series {series.name!r}") for series in appraisal.series]
    return [f"No package is named by {site!r} of {whose}." for site, whose in named if site_key(site) not in known]


def apply_appraisal(hub: Hub, name: str, update: Update) -> None:
    """Call it just before the commit of a run. A mistake in appraisal.toml must not cost the run its files."""
    try:
        if (hub.folder / APPRAISAL_NAME).exists():
            rules = _rules_of_update(hub, read_appraisal(hub.folder), name, update)
            # What a package brought from another hub stays, until `appraise` is asked for.
            if rules.says_anything or (update.work_dir / _STAMP_NAME).exists():
                _stage(rules, update)
                return
        if update.parent and recorded_series(update.parent) and update.is_changed():
            log.warning(
                "The series of %s are not in %s, so no file joins them, and their files keep the values they had.",
                name,
                APPRAISAL_NAME,
            )
    except CrateServerError as error:
        update.log.write("note", note=f"The appraisal was not applied. {error}", outcome=NOT_APPRAISED)
        log.warning("%s was not appraised; correct this, then run `crate hub appraise`. %s", name, error)


def _commit(hub: Hub, appraisal: Appraisal, planned: Appraised) -> Appraised:
    try:
        with hub.update(planned.package, _APPRAISED) as update:
            _stage(_rules_of_update(hub, appraisal, planned.package, update), update, check_all=True)
            snapshot = update.commit()
    except CrateServerError as error:
        return replace(planned, failure=str(error))
    return replace(planned, snapshot=snapshot.number if snapshot else None)


def _rules_of_update(hub: Hub, appraisal: Appraisal, name: str, update: Update) -> PackageAppraisal:
    return PackageAppraisal(appraisal, name, update.site_url, update.draft_mods(), hub.settings.defaults)


def _stage(rules: PackageAppraisal, update: Update, *, check_all: bool = False) -> None:
    """All or nothing. The stamp lets a run look only at its own files, if its parent was appraised by these rules."""
    parent = update.parent
    has_new_files = any(update.site_files(changed_only=True))
    if not (parent or has_new_files):
        return
    listing = rules.series_xml()
    digest = hashlib.sha256(listing).hexdigest()
    is_known = bool(parent and _is_stamped(parent, digest))
    has_series = bool(rules.series or (parent and recorded_series(parent)))
    changes = _changes(rules, update.site_files(changed_only=is_known and not check_all)) if has_series else {}
    for path, curation in changes.items():
        update.curate(path, curation)
    if has_series:
        update.attach(SERIES_NAME, listing, SERIES_TYPE)
    if rules.changes_record:
        update.inherit(rules.site.edit_of(rules.record), rules.site.inherited("site", ""))
    # The update may come to nothing, or fail. Then its parent is appraised only if it was before, or needed no change.
    is_parent_done = is_known or not (changes or has_new_files)
    events = [update.event, *([parent.summary.event] if parent and is_parent_done else [])]
    write_checked(update.work_dir / _STAMP_NAME, {"rules": digest, "events": events})


def _changes(rules: PackageAppraisal, files: Iterable[StoredFile]) -> dict[str, Curation]:
    return {file.path: curation for file in files if (curation := rules.curation_of(file)) != file.curation}
