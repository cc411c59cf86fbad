"""What the workbench remembers of its replays: the origins that it gave out, and what the pages could not load."""

import threading
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from crate_server.hub import Snapshot
from crate_server.webcontent.paths import host_of
from crate_server.workbench.context import RequestContext
from crate_server.workbench.replay.addresses import PREFIX
from crate_server.workbench.replay.origins import RESERVED, ReplayHost, replay_host

MAX_MISSING = 500
"""How many addresses are listed for one snapshot."""
_MAX_SNAPSHOTS = 200
_MAX_ADDRESS = 2000
Cause = Literal["absent", "withdrawn", "query", "blocked", "posted", "foreign", "service worker"]
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class IssuedOrigin:
    """The snapshot behind a name below `localhost`, the workbench that may frame it, and its other hosts."""

    package: str
    number: int
    workbench_host: str
    other_hosts: tuple[str, ...]


class ReplayRegistry:
    """The state of the latest replays. Pages choose what goes into it, so all of it is bounded."""

    def __init__(self) -> None:
        self._origins: dict[str, IssuedOrigin] = {}
        self._missing: dict[str, dict[str, Cause]] = {}
        self._lock = threading.Lock()

    def issue(self, ticket: str, snapshot: Snapshot, workbench_host: str) -> None:
        origin = self.origin(ticket)
        if origin is None:
            hosts = {host_of(file.path) for file in snapshot.site_files("//")}
            origin = IssuedOrigin(snapshot.package.name, snapshot.number, workbench_host, tuple(sorted(hosts)))
        with self._lock:
            _keep(self._origins, ticket, origin)

    def origin(self, ticket: str) -> IssuedOrigin | None:
        with self._lock:
            return self._origins.get(ticket)

    def note_missing(self, snapshot: Snapshot, url: str, cause: Cause) -> None:
        version = version_of(snapshot)
        with self._lock:
            missing = self._missing.get(version, {})
            _keep(self._missing, version, missing)
            if len(missing) < MAX_MISSING:
                missing.setdefault(url[:_MAX_ADDRESS], cause)

    def missing(self, snapshot: Snapshot) -> dict[str, Cause]:
        """The latest first."""
        version = version_of(snapshot)
        with self._lock:
            return dict(reversed(self._missing.get(version, {}).items()))


@dataclass
class ReplayContext(RequestContext):
    """A request's context, with the state of the replays."""

    replays: ReplayRegistry = field(kw_only=True)

    @property
    def replay_host(self) -> ReplayHost | None:
        """None unless the request is for a snapshot's own origin."""
        return replay_host(self.request.headers.get("Host", ""))

    @property
    def is_framed(self) -> bool:
        return bool(self.replay_host) or self.request.path.startswith(PREFIX)

    @property
    def static_prefix(self) -> str:
        return f"{RESERVED}static/" if self.replay_host else "/static/"


def version_of(snapshot: Snapshot) -> str:
    """Names what a snapshot holds, so it changes with every withdrawal from its package."""
    package = snapshot.package
    return f"{package.name}/{snapshot.number}/{snapshot.summary.mets.sha256}/{len(package.withdrawn.paths)}"


def _keep(latest: dict[str, _Value], key: str, value: _Value) -> None:
    latest.pop(key, None)
    latest[key] = value
    if len(latest) > _MAX_SNAPSHOTS:
        del latest[next(iter(latest))]
