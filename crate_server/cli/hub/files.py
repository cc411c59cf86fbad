"""`crate hub checkout` and `withdraw`."""

from dataclasses import asdict
from pathlib import Path

import click

from crate_server.cli.console import counted, say, say_json
from crate_server.cli.options import PATH, hub_option, json_option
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
    if as_json:
        say_json({"package": name, "snapshot": number, "files": count, "destination": destination})
    else:
        say(f"Wrote {counted(count, 'file')} of snapshot {number} to {destination}.")


@click.command("withdraw")
@click.argument("name", metavar="PACKAGE")
@click.argument("path")
@click.option("--reason", required=True, help="Why; it is kept in the package.")
@hub_option
@json_option
def withdraw_command(name: str, path: str, reason: str, hub_dir: Path, as_json: bool) -> None:
    """Destroy every version of one file, for good."""
    withdrawal = Hub(hub_dir).withdraw(name, path, reason)
    if as_json:
        say_json(asdict(withdrawal))
    else:
        say(f"Withdrew {counted(withdrawal.versions, 'version')} of {', '.join(map(display_path, withdrawal.paths))}.")
