"""`crate lrcrud`."""

import os
from pathlib import Path

import click

from crate_server.cli.options import PATH
from crate_server.cli.serving import bind_option, run_server
from crate_server.config.sizes import parse_size
from crate_server.errors import UsageError


@click.command("lrcrud")
@click.argument("name", metavar="REPOSITORY")
@bind_option(8002)
@click.option("--max-size", metavar="SIZE", help="An item's maximum size, packed or unpacked.")
@click.option("--hub", "hub_dir", type=PATH, metavar="DIR", envvar="CRATE_HUB", help="The hub that names REPOSITORY.")
def lrcrud_command(name: str, bind: str, max_size: str | None, hub_dir: Path | None) -> None:
    """Serve a folder, or a repository of hub.toml, over LRCRUD.

    Clients must send the token that CRATE_LRCRUD_TOKEN holds.
    """
    from crate_server.hub import Hub
    from crate_server.repositories import folder_repository, open_repository
    from crate_server.repositories.lrcrud_service import LrcrudService

    limit = parse_size(max_size, "--max-size") if max_size else None
    is_path = os.sep in name
    if hub_dir and not is_path:
        repository = open_repository(Hub(hub_dir), name, max_size=limit)
    elif Path(name, "hub.toml").exists():
        raise UsageError(f"{name} is a hub; name one of its repositories, and pass it with --hub.")
    elif os.path.isdir(name) or (is_path and not os.path.exists(name)):
        repository = folder_repository(name, max_size=limit)
    else:
        raise UsageError(f"{name} is no folder; give a path such as ./store, or pass --hub for a named repository.")
    service = LrcrudService(repository)
    # A store that cannot be written should stop the start, and not the first deposit.
    with repository.scratch():
        pass
    run_server(service, bind, lambda url: f"Serving {name} over LRCRUD at {url}")
