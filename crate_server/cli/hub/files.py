"""`crate hub checkout` and `withdraw`."""

from dataclasses import asdict
from pathlib import Path

import click

from crate_server.cli.console import PARTLY_FAILED, say_result, tell
from crate_server.cli.options import PATH, hub_option, json_option
from crate_server.config.sizes import counted
from crate_server.hub import AlreadyWithdrawnError, Hub
from crate_server.webcontent.paths import display_path


@click.command("checkout")
@click.argument("name", metavar="PACKAGE")
@click.argument("destination", metavar="DEST", type=PATH)
@click.option("--snapshot", type=int, metavar="N", help="The snapshot; by default the current one.")
@click.option("--migrated", is_flag=True, help="Write each derivative in place of its original.")
@hub_option
@json_option
def checkout_command(
    name: str, destination: Path, snapshot: int | None, migrated: bool, hub_dir: Path, as_json: bool
) -> None:
    """Write the site's files into a new or empty folder."""
    package = Hub(hub_dir).package(name)
    number = package.snapshot(snapshot).number
    count = package.checkout(destination, number, migrated=migrated)
    derivatives = sum(not file.is_screenshot for file in package.snapshot(number).derivatives()) if migrated else 0
    result = {
        "package": name,
        "snapshot": number,
        "files": count,
        "derivatives": derivatives,
        "destination": destination,
    }
    among = f", {counted(derivatives, 'derivative')} among them" if migrated else ""
    say_result(result, f"Wrote {counted(count, 'file')} of snapshot {number} to {destination}{among}.", as_json)


@click.command("withdraw")
@click.argument("name", metavar="PACKAGE")
@click.argument("path")
@click.option("--reason", required=True, help="Why; it is kept in the package.")
@hub_option
@json_option
def withdraw_command(name: str, path: str, reason: str, hub_dir: Path, as_json: bool) -> None:
    """Destroy every version of one file, permanently."""
    from crate_server.cli.replicating import replicate_packages
    from crate_server.repositories.replicas.replication import replicas_holding

    hub = Hub(hub_dir)
    already = None
    try:
        withdrawal = hub.withdraw(name, path, reason)
        what = f"{counted(withdrawal.versions, 'version')} of {', '.join(map(display_path, withdrawal.paths))}"
        sentence = f"Finished the interrupted withdrawal of {what}." if withdrawal.resumed else f"Withdrew {what}."
        say_result(asdict(withdrawal), sentence, as_json)
    except AlreadyWithdrawnError as error:  # The earlier run may have been killed before it reached the replicas.
        already = error
    results, is_complete = replicate_packages(hub, [name], replicas_holding(hub, name), show=tell)
    if not is_complete:
        tell("A replica may still have the file; run `crate hub replicate` once it can be reached.")
        raise SystemExit(PARTLY_FAILED)
    if already and not any(result.destroyed for result in results):
        raise already
    if already:
        finished = {"paths": [], "versions": 0, "copies": [], "resumed": True}
        say_result(finished, f"Finished the interrupted withdrawal of {path} in the replicas.", as_json)
