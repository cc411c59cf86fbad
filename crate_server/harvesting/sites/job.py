"""One site's run, as a worker does it."""

import logging
import os
import threading
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from crate_server.errors import CrateServerError, UsageError
from crate_server.harvesting.result import CaptureResult
from crate_server.harvesting.sites.site_list import ListedSite
from crate_server.harvesting.workers import is_lock_refusal
from crate_server.hub import Hub

_MAX_WARNINGS = 20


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
    warnings = _Warnings()
    logger = logging.getLogger("crate_server")
    logger.addHandler(warnings)
    try:
        return SiteOutcome(site, _capture(Hub(hub_folder), site, full), warnings=tuple(warnings.messages))
    except CrateServerError as error:
        if is_lock_refusal(error):
            raise
        return SiteOutcome(site, error=str(error), warnings=tuple(warnings.messages))
    finally:
        logger.removeHandler(warnings)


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


class _Warnings(logging.Handler):
    """A collector of the warnings of this thread only, since a cluster worker may run several sites at once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread and len(self.messages) < _MAX_WARNINGS:
            self.messages.append(record.getMessage())
