"""Which sites are due. If these records are lost, all are."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from crate_server.harvesting.sites.site_list import ListedSite
from crate_server.hub import Hub
from crate_server.storage import durable

VERSION = 1
_EARLY_SECONDS = 300
"""So that a daily timer, which never fires exactly a day later, finds a daily site due."""


def due_time(hub: Hub, site: ListedSite, now: float) -> float:
    """At most `now` if the site is due. So it is when its entry was edited or its package has gone."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        record = json.loads(_record_path(hub, site).read_bytes())
        if record["version"] == VERSION and record["time"] <= now and record["package"] in hub:
            return float(record["time"]) + site.every - min(_EARLY_SECONDS, site.every / 10)
    return now


def record_run(hub: Hub, site: ListedSite, package: str, time: float) -> None:
    path = _record_path(hub, site)
    path.parent.mkdir(parents=True, exist_ok=True)
    record = {"version": VERSION, "url": site.url, "package": package, "time": time}
    durable.replace_file(path, [json.dumps(record).encode()])


def _record_path(hub: Hub, site: ListedSite) -> Path:
    fields = asdict(replace(site, every=0))
    if site.exclude is None:
        del fields["exclude"]  # So that the records of a release without it still count.
    if not site.options:
        del fields["options"]
    entry = json.dumps(fields)
    # No package's name starts with a dot.
    return hub.folder / "work" / ".sites" / f"{hashlib.sha256(entry.encode()).hexdigest()[:32]}.json"
