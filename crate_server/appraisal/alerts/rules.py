"""When one package has an alert. Each kind has its own baseline: the first capture, then what was acknowledged."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from crate_server.appraisal.alerts.acknowledgements import (
    Acknowledgement,
    acknowledged_causes,
    alerting_gaps,
    causes_of,
)
from crate_server.appraisal.discovery.outline import ancestry, read_outline
from crate_server.config.sizes import counted
from crate_server.hub import Package, Snapshot, Summary, summarised
from crate_server.webcontent.paths import display_path

AlertKind = Literal["damage", "failures", "incomplete", "change", "folder", "host"]
ALERT_KINDS: tuple[AlertKind, ...] = get_args(AlertKind)
"""The most urgent first."""
LARGE_SHARE = 1 / 3
LARGE_COUNT = 10
_NAMED = 5


@dataclass(frozen=True)
class Alert:
    """Something about a package that needs attention. One with a `snapshot` can be acknowledged.

    It compares that snapshot with `baseline`. `items` are all the new hosts or folders, or the reasons for omissions.
    """

    kind: AlertKind
    package: str
    text: str
    snapshot: int | None = None
    baseline: int | None = None
    items: tuple[str, ...] = ()


@dataclass(frozen=True)
class Baseline:
    """The snapshot that alerts are measured against. It `is_behind` if files have changed since."""

    number: int
    is_acknowledged: bool
    is_behind: bool


def baseline_of(package: Package, acknowledged: Acknowledgement | None) -> Baseline:
    lineage = ancestry(package.current)
    event = acknowledged.event if acknowledged else None
    seen = next((snapshot for snapshot in package.snapshots if snapshot.summary.event == event), None)
    base = seen or next((snapshot for snapshot in lineage if snapshot.summary.site_files), package.current)
    is_behind = any(snapshot.summary.has_other_files for snapshot in lineage if snapshot.number > base.number)
    return Baseline(base.number, seen is not None, is_behind)


def is_large_change(summary: Summary, parent: Summary) -> bool:
    """A good share of the files is gone or different, or the site has doubled. For a small site it takes all."""
    changes = summary.site_changes
    before = parent.site_files
    lost_or_changed = sum(changes.get(kind, 0) for kind in ("changed", "moved", "removed"))
    least = min(LARGE_COUNT, max(before, 2))
    return lost_or_changed >= max(least, LARGE_SHARE * before) or changes.get("added", 0) >= max(LARGE_COUNT, before)


def change_alert(package: Package, acknowledged: Acknowledgement | None, threshold: float | None) -> Alert | None:
    """With no `threshold`, a percentage, only the latest change to the files is looked at, in the master alone."""
    baseline = baseline_of(package, acknowledged)
    if not baseline.is_behind:
        return None
    if threshold is not None:
        return _beyond_threshold(package.current, package.snapshot(baseline.number), threshold)
    snapshot = next(one for one in reversed(ancestry(package.current)) if one.summary.has_other_files)
    if not snapshot.parent or not is_large_change(snapshot.summary, snapshot.parent.summary):
        return None
    changes = f"Snapshot {snapshot.number} has {summarised(snapshot.summary.site_changes)}"
    text = f"{changes}; the one before held {snapshot.parent.summary.site_files:,} files."
    return Alert("change", package.name, text, snapshot.number, snapshot.parent.number)


def incomplete_alert(package: Package, acknowledged: Acknowledgement | None) -> Alert | None:
    known = acknowledged_causes(package, acknowledged)
    gaps = [gap for gap in alerting_gaps(package.current) if not known.issuperset(causes_of(gap))]
    if not gaps:
        return None
    text = " ".join(f"{gap.problem} {gap.cure}" for gap in gaps)
    return Alert("incomplete", package.name, text, package.current.number, items=tuple(gap.reason for gap in gaps))


def folder_alert(package: Package, acknowledged: Acknowledgement | None) -> Alert | None:
    baseline = baseline_of(package, acknowledged)
    folders = (
        read_outline(package, lambda outline: outline.folders_after(baseline.number)) if baseline.is_behind else []
    )
    return news_alert("folder", package.name, package.current.number, baseline.number, folders)


def news_alert(
    kind: Literal["folder", "host"], package: str, snapshot: int, baseline: int, items: list[str]
) -> Alert | None:
    """One for all that is new, so that a site that was rebuilt does not flood the list."""
    if not items:
        return None
    names = ", ".join(display_path(f"/{item}")[:200] if kind == "folder" else item for item in items[:_NAMED])
    more = f" and {len(items) - _NAMED:,} more" if len(items) > _NAMED else ""
    text = f"{counted(len(items), f'new {kind}')} since snapshot {baseline}: {names}{more}."
    return Alert(kind, package, text, snapshot, baseline, tuple(items))


def _beyond_threshold(current: Snapshot, base: Snapshot, threshold: float) -> Alert | None:
    changes = (change for change in current.changes_since(base) if not change.file.is_derivative)
    counts: Mapping[str, int] = Counter(change.kind for change in changes if change.kind != "redescribed")
    changed = sum(counts.values())
    files, _ = base.totals()
    if changed * 100 <= threshold * files:
        return None
    share = f"{changed / files:.1%} of its {counted(files, 'file')}".replace(".0%", "%") if files else "all of the site"
    text = f"Since snapshot {base.number}: {summarised(counts)}. That is {share}; the threshold is {threshold:g}%."
    return Alert("change", current.package.name, text, current.number, base.number)
