"""`crate harvest`."""

import os
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from crate_server.cli.capturing import (
    package_option,
    report_result,
    requisites_option,
    scope_options,
    site_moved_option,
)
from crate_server.cli.console import PARTLY_FAILED, progress_bar
from crate_server.cli.metadata_options import metadata_options
from crate_server.cli.options import PATH, hub_option, json_option
from crate_server.errors import UsageError
from crate_server.harvesting.origins import TOKEN_VARIABLE
from crate_server.hub import Hub

_FOR_BOTH = ("hub_dir", "full", "as_json")
_FOR_LISTS = ("sites", "run_all", "jobs", "per_host", "scheduler")


@click.command("harvest")
@click.argument("url", required=False)
@hub_option
@package_option
@click.option("--full", is_flag=True, help="Compare the whole list, and store the output of newer tools.")
@click.option("--set", "set_spec", metavar="SPEC", help="Only this set, such as image or image:jpeg.")
@click.option("--repair", is_flag=True, help="Check all stored content, and repair what is damaged from the site.")
@site_moved_option
@click.option(
    "--allow-host", "allow_hosts", metavar="HOST", multiple=True, help="Another host to contact. May be repeated."
)
@requisites_option
@scope_options
@metadata_options
@click.option("--sites", type=PATH, metavar="FILE", help="Run the sites of this TOML or CSV list that are due.")
@click.option("--all", "run_all", is_flag=True, help="With --sites: also those that are not due.")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="With --sites: sites at once; default 1 per core.")
@click.option("--per-host", type=click.IntRange(1), default=1, metavar="N", help="With --sites: per host; default 1.")
@click.option("--scheduler", metavar="ADDRESS", help="With --sites: run them on this dask.distributed cluster.")
@json_option
def harvest_command(
    url: str | None,
    hub_dir: Path,
    full: bool,
    sites: Path | None,
    run_all: bool,
    jobs: int | None,
    per_host: int,
    scheduler: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Harvest a site, or a list of sites, into the hub.

    URL is the site or its OAI-PMH endpoint. A bearer token for it is taken from CRATE_TOKEN.
    """
    if (url is None) == (sites is None):
        raise UsageError("Give either a site's address or --sites FILE.")
    _refuse_inapplicable_options(has_list=sites is not None)
    if jobs and scheduler:
        raise UsageError("--jobs is for this machine; on a cluster, the workers' threads set how many run at once.")
    hub = Hub(hub_dir)
    if sites:
        from crate_server.cli.harvest_sites import harvest_sites, replicate_afterwards, report_outcomes

        outcomes = harvest_sites(
            sites, hub, scheduler=scheduler, jobs=jobs, per_host=per_host, due_only=not run_all, full=full
        )
        is_replicated = replicate_afterwards(hub, outcomes)
        report_outcomes(outcomes, as_json)
        raise SystemExit(0 if is_replicated else PARTLY_FAILED)
    from crate_server.harvesting.oai.harvester import harvest

    with progress_bar("Harvesting") as progress:
        result = harvest(url or "", hub, full=full, token=os.environ.get(TOKEN_VARIABLE), progress=progress, **options)
    return report_result(result, as_json)


def _refuse_inapplicable_options(*, has_list: bool) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        is_given = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if is_given and option.name not in _FOR_BOTH and (option.name in _FOR_LISTS) != has_list:
            problem = "is for one site, not for --sites" if has_list else "needs --sites"
            raise UsageError(f"{option.opts[0]} {problem}; leave it out.")
