"""`crate harvest`."""

import os
from pathlib import Path

import click
from click.core import ParameterSource

from crate_server.cli.capturing import (
    allow_host_option,
    package_option,
    report_result,
    site_moved_option,
    skip_httpx_command,
)
from crate_server.cli.console import progress_bar
from crate_server.cli.metadata_options import metadata_options
from crate_server.cli.options import PATH, hub_option, json_option
from crate_server.errors import UsageError
from crate_server.harvesting.origins import TOKEN_VARIABLE
from crate_server.hub import Hub, Metadata

_FOR_BOTH = ("hub_dir", "full", "as_json")
_FOR_LISTS = ("sites", "run_all", "jobs", "per_host", "scheduler")


@click.command("harvest")
@click.argument("url", required=False)
@hub_option
@package_option
@click.option("--full", is_flag=True, help="Compare the whole list, and take up the output of newer tools.")
@click.option("--set", "set_spec", metavar="SPEC", help="Only this set, such as image or image:jpeg.")
@click.option("--repair", is_flag=True, help="Check all stored content, and mend what is damaged from the site.")
@site_moved_option
@allow_host_option
@metadata_options
@click.option("--sites", type=PATH, metavar="FILE", help="Run the sites of this TOML or CSV list that are due.")
@click.option("--all", "run_all", is_flag=True, help="With --sites: also those that are not due.")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="With --sites: how many at once; one for each core.")
@click.option("--per-host", type=click.IntRange(1), default=1, metavar="N", help="With --sites: of one host; 1.")
@click.option("--scheduler", metavar="ADDRESS", help="With --sites: run them on this dask.distributed cluster.")
@json_option
def harvest_command(
    url: str | None,
    hub_dir: Path,
    package: str | None,
    full: bool,
    set_spec: str | None,
    repair: bool,
    site_moved: bool,
    allow_hosts: tuple[str, ...],
    metadata: Metadata,
    sites: Path | None,
    run_all: bool,
    jobs: int | None,
    per_host: int,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Harvest a site, or a list of sites, into the hub.

    URL is the site or its OAI-PMH endpoint. A bearer token for it is taken from CRATE_TOKEN.
    """
    if (url is None) == (sites is None):
        raise UsageError("Give either a site's address or --sites FILE.")
    _refuse_idle_options(has_list=sites is not None)
    if jobs and scheduler:
        raise UsageError("--jobs is for this machine; on a cluster, the workers' threads set how many run at once.")
    hub = Hub(hub_dir)
    if sites:
        from crate_server.cli.harvest_sites import harvest_sites, report_outcomes

        outcomes = harvest_sites(
            sites, hub, scheduler=scheduler, jobs=jobs, per_host=per_host, due_only=not run_all, full=full
        )
        return report_outcomes(outcomes, as_json)
    skip_httpx_command()
    from crate_server.harvesting.oai.harvester import harvest

    with progress_bar("Harvesting") as progress:
        result = harvest(
            url or "",
            hub,
            package=package,
            metadata=metadata,
            full=full,
            set_spec=set_spec,
            repair=repair,
            site_moved=site_moved,
            allow_hosts=allow_hosts,
            token=os.environ.get(TOKEN_VARIABLE),
            progress=progress,
        )
    return report_result(result, as_json)


def _refuse_idle_options(*, has_list: bool) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        is_given = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if is_given and option.name not in _FOR_BOTH and (option.name in _FOR_LISTS) != has_list:
            cure = "is for one site, not for --sites" if has_list else "needs --sites"
            raise UsageError(f"{option.opts[0]} {cure}; leave it out.")
