"""What the buttons do. Each calls the function that its command calls."""

import os
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from crate_server.errors import CrateServerError
from crate_server.harvesting import reviewing
from crate_server.harvesting.client import RetryPolicy
from crate_server.harvesting.crawler import crawl
from crate_server.harvesting.crawler.start import site_endpoint
from crate_server.harvesting.oai.harvester import harvest
from crate_server.harvesting.result import CaptureResult
from crate_server.harvesting.run_warnings import collecting_warnings
from crate_server.harvesting.survey.run import survey
from crate_server.harvesting.survey.summary import Survey
from crate_server.hub import Access, AccessPolicy, Hub, PackageConflictError, Repair, layout
from crate_server.hub.validation import Validation, validate_and_record
from crate_server.hub.validation import validate as validate_folder
from crate_server.repositories.recovery import open_source
from crate_server.spokes import Imported, RestrictedError, export_package, import_source
from crate_server.spokes.registry import load_spoke, ranked_spokes
from crate_server.spokes.unpacking.zips import is_zip
from crate_server.storage import durable
from crate_server.storage.safe_names import portable_planner
from crate_server.workbench.catalog import fill_catalog
from crate_server.workbench.jobs import Job
from crate_server.workbench.page_cache import open_page_cache

METHODS = ("", "harvest", "crawl", "repair")
_PROBE = RetryPolicy(attempts=3, timeout=30)
EXPORT_KEPT_SECONDS = 24 * 3600


@dataclass(frozen=True)
class ExportDownload:
    """The file that an export job wrote, and the restrictions that its package had then."""

    path: Path
    size: int
    package: str
    access: Mapping[str | None, Access | None]
    warnings: tuple[str, ...]


def collect(job: Job, hub: Hub, url: str, method: str, **keywords: Any) -> CaptureResult:
    """Harvest or crawl. With no `method`, harvest if the site has an endpoint."""
    with collecting_warnings(job.warnings):
        result = _capture(job, hub, url, method, keywords)
    return _indexed(job, hub, result)


def _capture(job: Job, hub: Hub, url: str, method: str, keywords: dict[str, Any]) -> CaptureResult:
    job.begin("Looking for the site's CRATE endpoint")
    hosts = keywords.get("allow_hosts", ())
    if method == "crawl" or not (method or site_endpoint(url, allow_hosts=hosts, retry_policy=_PROBE)):
        job.kind = "crawl"
        job.begin("Crawling" if method else "Crawling, since the site has no CRATE endpoint")
        return crawl(url, hub, package=job.package, progress=job.progress, **keywords)
    job.begin("Harvesting")
    return harvest(url, hub, package=job.package, repair=method == "repair", progress=job.progress, **keywords)


def accept_review(job: Job, hub: Hub, name: str, identifier: str) -> CaptureResult:
    job.begin("Storing the files")
    return _indexed(job, hub, reviewing.accept(hub, name, identifier=identifier, progress=job.progress))


def survey_site(job: Job, hub: Hub, url: str) -> Survey:
    job.begin("Looking through the site")
    return survey(url, hub, progress=job.progress)


def _indexed(job: Job, hub: Hub, result: CaptureResult) -> CaptureResult:
    if result.package in hub:
        job.package = result.package
        job.stage = "Indexing for search"
        # The package's own page explains such a failure; the harvest has succeeded.
        with suppress(CrateServerError, OSError):
            open_page_cache("catalog", [hub.package(result.package).current], fill_catalog, None).close()
    return result


def import_upload(job: Job, hub: Hub, paths: list[Path], cleanup: ExitStack) -> Imported:
    """`paths` are all the files of one folder, which closing `cleanup` deletes."""
    with cleanup:
        job.begin("Reading the archive and storing its files")
        source = paths[0] if len(paths) == 1 else paths[0].parent
        format = "wacz" if is_zip(source) else "warc"
        [result] = import_source(
            hub, source, format=format, package=job.package, whence=job.subject, progress=job.progress
        )
    job.package = result.package
    return result


def validate(job: Job, hub: Hub, name: str) -> Validation:
    job.begin("Checking every stored file against its digest")
    try:
        return validate_and_record(hub, name, progress=job.progress)
    except (layout.DamagedPackageError, PackageConflictError):  # The most damaged package needs the check most.
        return validate_folder(hub.package_folder(name), progress=job.progress)


def repair(job: Job, hub: Hub, name: str, replica: str) -> Repair:
    """With no `replica`, from what the hub itself has. A recorded check follows, to set or clear its alert."""
    job.begin("Looking for damage, and restoring files")
    with ExitStack() as cleanup:
        result = hub.repair(name, open_source(hub, replica or None, cleanup).copies_for(name), progress=job.progress)
    validate(job, hub, name)
    return result


@cache
def export_formats() -> dict[str, str]:
    """The installed formats, with the names that archivists know them by."""
    return {name: spoke.title or name for name, spoke in sorted(ranked_spokes().items())}


def export(
    job: Job, hub: Hub, name: str, format_name: str, *, allow_restricted: bool = False, series: str | None = None
) -> ExportDownload:
    """Into the package's cache, so that a withdrawal destroys the export too."""
    job.begin("Writing the export")
    package = hub.package(name)
    assert package.cache_dir is not None
    folder = package.cache_dir / "exports" / format_name
    folder.mkdir(parents=True, exist_ok=True)
    for old in hub.folder.glob("work/*/cache/exports/*/*"):
        with suppress(FileNotFoundError):
            if old.parent == folder or os.path.getmtime(old) < time.time() - EXPORT_KEPT_SECONDS:
                durable.remove(old)
    ending = ".zip" if series else load_spoke(format_name).ending or ".zip"
    path = folder / f"{name}-{package.current.number}-{format_name}{ending}"
    if series:  # So that the link to an earlier download cannot lead to another series.
        path = path.with_name(f"{portable_planner().assign(quote(series, safe=''))}-{path.name}")
    access = AccessPolicy(package).stated
    try:
        result = export_package(
            hub, name, path, format_name, allow_restricted=allow_restricted, series=series, progress=job.progress
        )
    except RestrictedError as error:
        advice = "Choose another format, or tick the box beside Export if the copy will be kept from the public."
        raise CrateServerError(f"{error.reason} {advice}") from None
    return ExportDownload(path, path.stat().st_size, name, access, result.warnings)
