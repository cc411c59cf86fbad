"""HUB/sites.toml: the hub's own list of sites, to which discovery adds hosts that are in scope."""

import logging
import shlex
import sys
from pathlib import Path
from typing import Any

from crate_server.appraisal.activity_log import note_activity
from crate_server.appraisal.discovery.targets import Target
from crate_server.appraisal.editing import write_edited
from crate_server.appraisal.model import bare_host
from crate_server.appraisal.settings import APPRAISAL_NAME, read_appraisal
from crate_server.config.toml_editing import TomlText
from crate_server.config.user_files import parse_toml, read_text
from crate_server.errors import UsageError
from crate_server.harvesting.sites.site_list import METHODS, ListedSite, parse_period, read_sites
from crate_server.hub import Hub, layout
from crate_server.storage.locks import lock_file

SITES_NAME = "sites.toml"
DEFAULT_PERIOD = "weekly"
_OF_ONE_SITE = ("package", "set", "token_env", "allow_hosts", "cookies", "ignore_robots")
"""What a discovered host must not take from [defaults]: least of all another site's token."""
_LOCK_SECONDS = 60

log = logging.getLogger(__name__)


def scheduled_hosts(hub: Hub) -> set[str]:
    path = hub.folder / SITES_NAME
    is_empty = set(_tables(_source(path), path)) <= {"defaults"}
    return set() if is_empty else {bare_host(site.url) for site in read_sites(path, hub)}


def schedule_site(hub: Hub, target: Target, *, every: str, by: str) -> bool:
    """False if its host is listed already. By default it is crawled, which works with or without an endpoint."""
    path = hub.folder / SITES_NAME
    method = target.method or "crawl"
    if method not in METHODS:
        raise UsageError(f"{method!r:.60} is not a method; choose from {', '.join(METHODS)}.")
    parse_period(every)
    (hub.folder / layout.WORK).mkdir(exist_ok=True)
    with lock_file(hub.folder / layout.WORK / ".sites.lock", timeout=_LOCK_SECONDS):
        source = _source(path)
        if bare_host(target.url) in scheduled_hosts(hub):
            return False
        text = TomlText(source, str(path))
        table = text.append("site")
        values = {**_cleared_defaults(source, path), "url": target.url, "method": method, "every": every}
        for key, value in (values | ({"package": target.package} if target.package else {})).items():
            table.set(key, value)
        write_edited(path, str(text), source)
    note_activity(hub.folder, "schedule", f"{target.url} was added to the schedule: {method}, {every}.", by=by)
    return True


def sites_in_scope(sites: list[ListedSite], path: Path, hub: Hub) -> list[ListedSite]:
    """Of the hub's own list, leaves out with a warning the hosts that have since been marked out or undecided."""
    if path.resolve() != (hub.folder / SITES_NAME).resolve():
        return sites
    appraisal = read_appraisal(hub.folder)
    kept = []
    for site in sites:
        if (decision := appraisal.domain_of(site.url)) and decision.scope != "in":
            log.warning(
                "%s is not contacted, as %s is %s in %s.", site.url, decision.host, decision.scope, APPRAISAL_NAME
            )
        else:
            kept.append(site)
    return kept


def cron_line(hub: Hub) -> str:
    """Cron has few folders on its path, and takes a percent sign for the end of the line."""
    command = [sys.executable, "-m", "crate_server", "harvest", "--sites", hub.folder / SITES_NAME, "--hub", hub.folder]
    return "0 * * * * " + shlex.join(map(str, command)).replace("%", r"\%")


def _source(path: Path) -> str:
    return read_text(path) if path.exists() else ""


def _tables(source: str, path: Path) -> dict[str, Any]:
    return {name.lower(): table for name, table in parse_toml(source, str(path)).items()}


def _cleared_defaults(source: str, path: Path) -> dict[str, object]:
    defaults = _tables(source, path).get("defaults", {})
    shared = {key.lower() for key in defaults} if isinstance(defaults, dict) else ()
    return {key: [] if key == "allow_hosts" else "" for key in _OF_ONE_SITE if key in shared}
