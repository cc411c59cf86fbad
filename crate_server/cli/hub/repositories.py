"""`crate hub push` and `pull`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from crate_server.cli.console import say_result, tell
from crate_server.cli.hub.spokes import allow_restricted_option, report_imports
from crate_server.cli.options import hub_option, json_option
from crate_server.config.sizes import parse_size
from crate_server.hub import Hub
from crate_server.repositories import open_repository, pull, push


@click.command("push")
@click.argument("name", metavar="PACKAGE")
@click.argument("repository")
@click.option("--id", "identifier", metavar="ID", help="Replace this item, and push to it from now on.")
@click.option("--new", is_flag=True, help="Make another item, though the package has one there.")
@click.option("--current-only", is_flag=True, help="Leave out earlier versions of the files.")
@allow_restricted_option
@click.option(
    "--allow-overwrite", is_flag=True, help="Replace what a push cannot see or keep, such as DSpace's policies."
)
@hub_option
@json_option
def push_command(name: str, repository: str, hub_dir: Path, as_json: bool, **options: Any) -> None:
    """Send a package to a repository that hub.toml names."""
    hub = Hub(hub_dir)
    pushed = push(hub, name, open_repository(hub, repository), **options)
    for warning in pushed.warnings:
        tell(f"Warning: {warning}")
    say_result(asdict(pushed), f"{name}: snapshot {pushed.snapshot} is in {repository} as {pushed.identifier}", as_json)


@click.command("pull")
@click.argument("repository")
@click.argument("identifier", metavar="ID")
@click.option("--package", metavar="NAME", help="The package; by default the item's own, or one named after it.")
@click.option("--accept", is_flag=True, help="Make the copy current even if it is altered, or older than the hub's.")
@click.option("--max-size", metavar="SIZE", help="The item's maximum size, packed or unpacked.")
@hub_option
@json_option
def pull_command(repository: str, max_size: str | None, hub_dir: Path, as_json: bool, **options: Any) -> None:
    """Fetch an item from a repository, and say what changed there."""
    hub = Hub(hub_dir)
    opened = open_repository(hub, repository, max_size=parse_size(max_size, "--max-size") if max_size else None)
    report_imports(pull(hub, opened, **options), as_json)
