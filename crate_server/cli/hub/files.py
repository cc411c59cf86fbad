"""`crate hub checkout` and `withdraw`."""

from dataclasses import asdict
from pathlib import Path

import click

from crate_server.cli.console import say_result
from crate_server.cli.options import PATH, hub_option, json_option
from crate_server.config.sizes import counted
from crate_server.hub import Hub
from crate_server.webcontent.paths import display_path


@click.command("checkout")
@click.argument("name", metavar="PACKAGE")
@click.argument("destination", metavar="DEST", type=PATH)
@click.option("--snapshot", type=int, metavar="N", help="The snapshot; by default the current one.")
@hub_option
@json_option
def checkout_command(name: str, destination: Path, snapshot: int | None, hub_dir: Path, as_json: bool) -> None:
    """Write the site's files into a new or empty folder."""
    package = Hub(hub_dir).package(name)
    number = package.snapshot(snapshot).number
    count = package.checkout(destination, number)
    result = {"package": name, "snapshot": number, "files": count, "destination": destination}
    say_result(result, f"Wrote {counted(count, 'file')} of snapshot {number} to {destination}.", as_json)


@click.command("withdraw")
@click.argument("name", metavar="PACKAGE")
@click.argument("path")
@click.option("--reason", required=True, help="Why; it is kept in the package.")
@hub_option
@json_option
def withdraw_command(name: str, path: str, reason: str, hub_dir: Path, as_json: bool) -> None:
    """Destroy every version of one file, permanently."""
    withdrawal = Hub(hub_dir).withdraw(name, path, reason)
    paths = ", ".join(map(display_path, withdrawal.paths))
    say_result(asdict(withdrawal), f"Withdrew {counted(withdrawal.versions, 'version')} of {paths}.", as_json)
