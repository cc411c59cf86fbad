"""`crate harvest`."""

import os
from pathlib import Path

import click

from crate_server.cli.capturing import (
    allow_host_option,
    package_option,
    report_result,
    site_moved_option,
    skip_httpx_command,
)
from crate_server.cli.console import progress_bar
from crate_server.cli.metadata_options import metadata_options
from crate_server.cli.options import hub_option, json_option
from crate_server.hub import Hub, Metadata


@click.command("harvest")
@click.argument("url")
@hub_option
@package_option
@click.option("--full", is_flag=True, help="Compare the whole list, and take up the output of newer tools.")
@click.option("--set", "set_spec", metavar="SPEC", help="Only this set, such as image or image:jpeg.")
@click.option("--repair", is_flag=True, help="Check all stored content, and mend what is damaged from the site.")
@site_moved_option
@allow_host_option
@metadata_options
@json_option
def harvest_command(
    url: str,
    hub_dir: Path,
    package: str | None,
    full: bool,
    set_spec: str | None,
    repair: bool,
    site_moved: bool,
    allow_hosts: tuple[str, ...],
    metadata: Metadata,
    as_json: bool,
) -> None:
    """Harvest a site into a package. URL is the site or its OAI-PMH endpoint.

    A bearer token is taken from CRATE_TOKEN.
    """
    skip_httpx_command()
    from crate_server.harvesting.endpoint import TOKEN_VARIABLE
    from crate_server.harvesting.harvester import harvest

    with progress_bar("Harvesting") as progress:
        result = harvest(
            url,
            Hub(hub_dir),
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
    report_result(result, as_json)
