"""`crate harvest --sites`."""

import sys
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from crate_server.cli.capturing import gaps_besides_failures, summary
from crate_server.cli.console import PARTLY_FAILED, progress_bar, say, say_json, say_table, tell
from crate_server.cli.replicating import replicate_packages
from crate_server.config.sizes import counted
from crate_server.crate.times import format_time
from crate_server.harvesting.sites.dispatch import run_sites
from crate_server.harvesting.sites.hub_list import sites_in_scope
from crate_server.harvesting.sites.job import SiteOutcome
from crate_server.harvesting.sites.site_list import ListedSite, read_sites
from crate_server.harvesting.workers import cluster_workers, local_workers
from crate_server.hub import Hub
from crate_server.repositories.replicas.settings import named_replicas


def harvest_sites(
    path: Path, hub: Hub, *, scheduler: str | None, jobs: int | None, per_host: int, due_only: bool, full: bool
) -> list[SiteOutcome]:
    """The outcomes in the order of the list."""
    sites = sites_in_scope(read_sites(path, hub), path, hub)
    named_replicas(hub)  # A wrong setting is refused before any site is contacted.
    outcomes: dict[ListedSite, SiteOutcome] = {}
    with cluster_workers(scheduler) if scheduler else local_workers(jobs) as workers, progress_bar("Sites") as progress:
        progress(0, len(sites))
        for outcome in run_sites(sites, hub, workers, per_host=per_host, due_only=due_only, full=full):
            outcomes[outcome.site] = outcome
            for warning in outcome.warnings:
                tell(f"Warning: {outcome.site.url}: {warning}")
            progress(len(outcomes), len(sites))
    return [outcomes[site] for site in sites]


def replicate_afterwards(hub: Hub, outcomes: list[SiteOutcome]) -> bool:
    """To each replica that asks for it. False if any is not up to date."""
    names = sorted({outcome.result.package for outcome in outcomes if outcome.result and outcome.result.package in hub})
    replicas = [replica.name for replica in named_replicas(hub) if replica.after_sites]
    return replicate_packages(hub, names, replicas, show=tell)[1]


def report_outcomes(outcomes: list[SiteOutcome], as_json: bool) -> None:
    """Print them, and exit with status 1 if every site that ran failed, or with 3 if anything did."""
    counts = Counter(outcome.status for outcome in outcomes)
    if as_json:
        say_json(list(map(_as_json, outcomes)))
    else:
        say_table(("Site", "Package", "Status", "Detail"), map(_row, outcomes))
        incomplete = [one.result for one in outcomes if one.result and gaps_besides_failures(one.result)]
        for result in incomplete:
            for gap in gaps_besides_failures(result):
                say(f"{result.package}: {gap.problem} {gap.cure}")
        totals = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
        say(f"{counted(len(outcomes), 'site')}: {totals}{f'; {len(incomplete):,} incomplete' if incomplete else ''}.")
    if counts["failed"] or counts["partial"]:
        sys.exit(PARTLY_FAILED if counts["done"] or counts["partial"] else 1)


def _row(outcome: SiteOutcome) -> tuple[str | None, ...]:
    result = outcome.result
    detail = outcome.error
    if result:
        detail = summary(result) + (f", see {result.log}" if result.failures else "")
    elif outcome.due:
        detail = f"due at {format_time(outcome.due)}"
    return outcome.site.url, result.package if result else outcome.site.package, outcome.status, detail


def _as_json(outcome: SiteOutcome) -> dict[str, object]:
    return {
        "url": outcome.site.url,
        "method": outcome.site.method,
        "status": outcome.status,
        "result": outcome.result and asdict(outcome.result),
        "error": outcome.error,
        "due": outcome.due and format_time(outcome.due),
    }
