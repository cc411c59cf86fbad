"""The alerts of a whole hub."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from crate_server.appraisal.alerts.acknowledgements import Acknowledgement, read_acknowledgements
from crate_server.appraisal.alerts.rules import (
    Alert,
    Baseline,
    baseline_of,
    change_alert,
    folder_alert,
    incomplete_alert,
    news_alert,
)
from crate_server.appraisal.discovery.hosts import PackageHosts, hosts_by_package
from crate_server.appraisal.model import Appraisal
from crate_server.appraisal.package_memo import remembered, site_url_of
from crate_server.appraisal.settings import read_appraisal
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Hub


@dataclass(frozen=True)
class AlertList:
    """Alerts, and `warnings` of what could not be checked. It `is_complete` unless the slow checks were left out."""

    alerts: list[Alert] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_complete: bool = True


class AlertFinder:
    """Finds alerts by the hub's thresholds, decisions and acknowledgements as they were when it was made."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._warnings: list[str] = []
        self._appraisal = Appraisal()
        self._acknowledged: dict[tuple[str, str], Acknowledgement] = {}
        try:
            self._appraisal = read_appraisal(hub.folder)
        except UsageError as error:
            self._warnings.append(f"The alerts ignore thresholds and decisions about hosts. {error}")
        try:
            self._acknowledged = read_acknowledgements(hub)
        except (UsageError, OSError) as error:
            self._warnings.append(f"The alerts ignore what was acknowledged. {error}")

    def change(self, name: str) -> Alert | None:
        acknowledged = self._acknowledged.get((name, "change"))
        return remembered(self._hub, name, change_alert, acknowledged, self._threshold(name))

    def incomplete(self, name: str) -> Alert | None:
        return remembered(self._hub, name, incomplete_alert, self._acknowledged.get((name, "incomplete")))

    def quick(self) -> AlertList:
        """Those that need no look at a package's files."""
        alerts = []
        for name in self._hub.names_if_any():
            with suppress(CrateServerError, OSError):  # The whole list says so.
                alerts.append(self.incomplete(name))
                alerts.append(self.change(name) if self._threshold(name) is None else None)
        return AlertList(list(filter(None, alerts)), self._warnings, is_complete=False)

    def all(self) -> AlertList:
        alerts = []
        warnings = list(self._warnings)
        baselines = {}
        for name in self._hub.names_if_any():
            try:
                alerts.append(self.incomplete(name))
                alerts.append(self.change(name))
                alerts.append(remembered(self._hub, name, folder_alert, self._acknowledged.get((name, "folder"))))
                baselines[name] = remembered(self._hub, name, baseline_of, self._acknowledged.get((name, "host")))
            except (CrateServerError, OSError) as error:
                warnings.append(f"{name} was not checked for change, new folders or new hosts. {error}")
        if any(baseline.is_behind for baseline in baselines.values()):
            packages, unread = hosts_by_package(self._hub)
            alerts += self._host_alerts({name: packages[name] for name in baselines if name in packages}, baselines)
            warnings += unread
        return AlertList(list(filter(None, alerts)), warnings)

    def _threshold(self, name: str) -> float | None:
        return self._appraisal.threshold_for(name, site_url_of(self._hub, name))

    def _host_alerts(self, packages: dict[str, PackageHosts], baselines: dict[str, Baseline]) -> Iterator[Alert | None]:
        held = {package.site for package in packages.values()}
        known_since = _known_since(packages, baselines)
        for name, package in packages.items():
            new = [
                host
                for host, use in package.hosts.items()
                if use.pages
                and use.since > baselines[name].number
                and (host not in known_since or known_since[host] > package.created[use.since])
                and host not in held
                and self._appraisal.domain_of(host) is None
            ]
            new.sort(key=lambda host: (-package.hosts[host].pages, host))
            yield news_alert("host", name, package.current, baselines[name].number, new)


def find_alerts(hub: Hub) -> AlertList:
    return AlertFinder(hub).all()


def _known_since(packages: dict[str, PackageHosts], baselines: dict[str, Baseline]) -> dict[str, str]:
    """When each host entered some package's baseline. One that was acknowledged anywhere is known for good."""
    known: dict[str, str] = {}
    for name, package in packages.items():
        baseline = baselines[name]
        for host, use in package.hosts.items():
            if use.since <= baseline.number:
                time = "" if baseline.is_acknowledged else package.created[use.since]
                known[host] = min(known.get(host, time), time)
    return known
