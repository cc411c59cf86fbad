"""A package's status: its last harvest and fixity check, and what needs attention."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from crate_server.appraisal.alerts.listing import AlertFinder
from crate_server.appraisal.alerts.rules import ALERT_KINDS, Alert
from crate_server.appraisal.package_memo import file_version
from crate_server.config.sizes import counted
from crate_server.errors import CrateServerError
from crate_server.hub import (
    Capture,
    CaptureRecord,
    Event,
    Hub,
    Package,
    PackageConflictError,
    capture_in,
    capture_record,
    event_files,
    layout,
    read_run_log,
    run_logs,
)
from crate_server.repositories.replicas.status import ReplicaStatus, replica_statuses
from crate_server.workbench.jobs import error_message


@dataclass(frozen=True)
class CaptureRun:
    """A harvest or a crawl. `log` is None if only its snapshot tells of it."""

    time: str
    activity: str
    capture: Capture | None
    log: Path | None = None
    failures: int = 0
    error: str | None = None
    is_finished: bool = True


@dataclass(frozen=True)
class PackageStatus:
    """A package's row on the home page. One that cannot be read has no snapshots, and an alert that says why."""

    name: str
    title: str
    site_url: str | None = None
    snapshots: int = 0
    files: int = 0
    size: int = 0
    run: CaptureRun | None = None
    checked: str | None = None
    is_intact: bool = False
    alerts: tuple[Alert, ...] = ()
    replicas: tuple[tuple[ReplicaStatus, bool], ...] = ()
    """Each with whether it is intact and up to date."""
    record: CaptureRecord = field(default_factory=CaptureRecord)
    may_have_screenshot: bool = False

    @property
    def good_copies(self) -> int:
        """The hub's own counts unless it is known to be damaged."""
        return sum(is_good for _, is_good in self.replicas) + all(alert.kind != "damage" for alert in self.alerts)


def status_of(hub: Hub, name: str) -> PackageStatus:
    """With its alerts of change and of an incomplete capture."""
    status = _status(hub, name)
    with suppress(CrateServerError, OSError):  # The page of alerts says why.
        finder = AlertFinder(hub)
        return replace(status, alerts=(*status.alerts, *filter(None, (finder.incomplete(name), finder.change(name)))))
    return status


def all_statuses(hub: Hub) -> list[PackageStatus]:
    """Also of lost packages. Their alerts are only those of damage and failures."""
    return [_status(hub, name) for name in (*hub.names_if_any(), *hub.lost_names())]


def by_urgency(statuses: list[PackageStatus], others: list[Alert]) -> list[Alert]:
    alerts = [*(alert for status in statuses for alert in status.alerts), *others]
    return sorted(alerts, key=lambda alert: ALERT_KINDS.index(alert.kind))


def _status(hub: Hub, name: str) -> PackageStatus:
    """Cached until one of the files that it is read from changes, since the home page asks for every package."""
    folder = hub.package_folder(name)
    work_dir = hub.work_dir(name)
    sources = (folder, folder / layout.MASTER, folder / layout.EVENTS, work_dir, *run_logs(work_dir)[-1:])
    return _cached_status(folder, work_dir, tuple(map(file_version, sources)))


def last_check(folder: Path) -> Event | None:
    paths = event_files.event_paths(folder, event_files.FIXITY_CHECK)
    return next(iter(event_files.readable_events(paths[-1:])), None)


@lru_cache(maxsize=2**14)
def _cached_status(folder: Path, work_dir: Path, _versions: object) -> PackageStatus:
    try:
        if not folder.exists():
            raise PackageConflictError(folder.name, "its folder is gone")
        package = Package(folder, work_dir)
        package.check_known()
        return _read_status(package, work_dir)
    except (CrateServerError, OSError) as error:
        return PackageStatus(folder.name, folder.name, alerts=(Alert("damage", folder.name, error_message(error)),))


def _read_status(package: Package, work_dir: Path) -> PackageStatus:
    run = _last_run(package, work_dir)
    check = last_check(package.folder)
    files, size = package.current.totals()
    record = capture_record(package.current)
    alerts = (_damage(package, check), _failures(package, run))
    return PackageStatus(
        name=package.name,
        title=package.master.label,
        site_url=package.current.head.site_url,
        snapshots=len(package.snapshots),
        files=files,
        size=size,
        run=run,
        checked=check.time if check else None,
        is_intact=bool(check and check.outcome == "success"),
        alerts=tuple(filter(None, alerts)),
        replicas=tuple((replica, replica.is_good(package)) for replica in replica_statuses(work_dir).values()),
        record=record,
        may_have_screenshot=package.current.summary.derivatives > 0 and "browser" in dict(record.options),
    )


def _last_run(package: Package, work_dir: Path) -> CaptureRun | None:
    for path in reversed(run_logs(work_dir)):
        lines = read_run_log(path)
        start = next(lines, {})
        if start.get("type") == "CAPTURE":
            failures = 0
            last = start
            for last in lines:
                failures += last.get("event") == "failure"
            error = last.get("reason") if last.get("event") == "error" else None
            capture = Capture(start["method"], start["address"]) if "method" in start else capture_in(start["activity"])
            is_finished = last.get("event") == "end"
            return CaptureRun(start["time"], start["activity"], capture, path, failures, error, is_finished)
    for snapshot in reversed(package.current.lineage()):
        with suppress(layout.DamagedPackageError):  # Validation reports that.
            for event in reversed(snapshot.head.events):
                if event.type == "CAPTURE":
                    stated = snapshot.head.capture if event.identifier == snapshot.summary.event else None
                    return CaptureRun(event.time, event.detail, stated or capture_in(event.detail))
    return None


def _damage(package: Package, check: Event | None) -> Alert | None:
    checks = event_files.event_paths(package.folder, event_files.FIXITY_CHECK)
    if checks and not check:
        return Alert("damage", package.name, "The record of the last fixity check is damaged.")
    if not check or check.outcome == "success":
        return None
    repairs = event_files.event_paths(package.folder, event_files.REPAIR)
    since = " Files have been repaired since, so validate it again." if repairs[-1:] > checks[-1:] else ""
    return Alert("damage", package.name, f"The last fixity check found damage.{since}")


def _failures(package: Package, run: CaptureRun | None) -> Alert | None:
    if run and run.error:
        return Alert("failures", package.name, f"The last harvest did not finish. {run.error}")
    if run and run.failures:
        return Alert("failures", package.name, f"{counted(run.failures, 'record')} failed in the last harvest.")
    return None
