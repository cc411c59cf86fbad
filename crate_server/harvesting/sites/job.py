"""One site's run, as a worker does it."""

import os
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from crate_server.errors import CrateServerError, UsageError
from crate_server.harvesting.result import CaptureResult
from crate_server.harvesting.run_warnings import collecting_warnings
from crate_server.harvesting.sites.site_list import ListedSite
from crate_server.harvesting.workers import is_lock_refusal
from crate_server.hub import Hub


@dataclass(frozen=True)
class SiteOutcome:
    """What became of one site. It has exactly one of `result`, `error` and, if it was not run, `due`."""

    site: ListedSite
    result: CaptureResult | None = None
    error: str | None = None
    due: datetime | None = None
    warnings: tuple[str, ...] = ()

    @property
    def status(self) -> Literal["done", "partial", "failed", "not due"]:
        if self.result:
            return "partial" if self.result.failures else "done"
        return "not due" if self.due else "failed"


def run_site(hub_folder: Path, site: ListedSite, *, full: bool) -> SiteOutcome:
    warnings: list[str] = []
    try:
        with collecting_warnings(warnings):
            return SiteOutcome(site, _capture(Hub(hub_folder), site, full), warnings=tuple(warnings))
    except CrateServerError as error:
        if is_lock_refusal(error):
            raise
        return SiteOutcome(site, error=str(error), warnings=tuple(warnings))


def _capture(hub: Hub, site: ListedSite, full: bool) -> CaptureResult:
    common: dict[str, Any] = {
        "package": site.package,
        "metadata": site.metadata,
        "allow_hosts": site.allow_hosts,
        "exclude": site.exclude,
        **dict(site.options),
    }
    if site.method == "crawl":
        from crate_server.harvesting.crawler import crawl

        return crawl(site.url, hub, full=full, **common)
    from crate_server.harvesting.oai.harvester import harvest

    token = os.environ.get(site.token_env) if site.token_env else None
    if site.token_env and not token:
        raise UsageError(f"{site.token_env} is not set on {os.uname().nodename}; put the site's bearer token in it.")
    return harvest(site.url, hub, full=full, set_spec=site.set_spec, token=token, **common)
