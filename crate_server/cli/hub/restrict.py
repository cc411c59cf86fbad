"""`crate hub restrict`."""

from dataclasses import asdict
from pathlib import Path

import click

from crate_server.cli.console import say, say_json, say_result, say_table, tell
from crate_server.cli.options import hub_option, json_option
from crate_server.errors import UsageError
from crate_server.hub import OPEN, AccessPolicy, Hub, Package
from crate_server.repositories.deposits import is_deposited
from crate_server.webcontent.paths import display_path


@click.command("restrict")
@click.argument("name", metavar="PACKAGE")
@click.argument("path", required=False)
@click.option("--until", metavar="DATE", help="The day on which it opens, such as 2030-01-31.")
@click.option("--lift", is_flag=True, help="Open it again.")
@click.option("--list", "is_listing", is_flag=True, help="Change nothing, and show what is restricted.")
@hub_option
@json_option
def restrict_command(
    name: str, path: str | None, until: str | None, lift: bool, is_listing: bool, hub_dir: Path, as_json: bool
) -> None:
    """Close a package or one of its files to the public, or open it again."""
    if sum((until is not None, lift, is_listing)) > 1:
        raise UsageError("Give only one of --until, --lift and --list.")
    hub = Hub(hub_dir)
    if is_listing:
        _show(hub.package(name), path, as_json)
        return
    change = hub.lift(name, path) if lift else hub.restrict(name, path, until=until)
    for warning in change.warnings:
        tell(f"Warning: {warning}")
    if change.snapshot is not None and is_deposited(hub.package(name)):
        advice = "a push opens nothing, so open it there" if lift else "push it and its series again, or close it there"
        tell(f"Warning: {name} is in a repository, whose copy stays as it is; {advice}.")
    subject = f"{display_path(change.paths[0])} of {name}" if change.paths else name
    outcome = "nothing changed" if change.snapshot is None else f"snapshot {change.snapshot} records the change"
    say_result(asdict(change), f"{subject} is {change.access}; {outcome}.", as_json)


def _show(package: Package, name: str | None, as_json: bool) -> None:
    policy = AccessPolicy(package)
    whole = policy.of_package or OPEN
    restricted = policy.restricted()
    if name is None:
        paths = sorted({*restricted, *(path for path, access in policy.stated.items() if path is not None and access)})
        files = {path: access for path in paths if (access := restricted.get(path, OPEN)) != whole}
    else:
        files = {(path := package.identity(name)): restricted.get(path, OPEN)}
    if as_json:
        listed = [{"path": path, "access": asdict(access)} for path, access in files.items()]
        say_json({"package": package.name, "access": asdict(whole), "files": listed})
        return
    say(f"The package {package.name} is {whole}.")
    if files:
        say_table(("File", "Access"), ((display_path(path), access) for path, access in files.items()))
