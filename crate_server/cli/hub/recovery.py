"""`crate hub repair`, `forget`, `replicate` and `sign`."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import click

from crate_server.cli.console import PARTLY_FAILED, progress_bar, say, say_json, say_result, tell
from crate_server.cli.options import PATH, hub_option, json_option
from crate_server.cli.replicating import replicate_packages
from crate_server.config.sizes import counted
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Hub, Repair
from crate_server.repositories.recovery import open_source, repair_hub
from crate_server.repositories.replicas.settings import named_replicas, replica_settings
from crate_server.repositories.replicas.status import forget_replica


@click.command("repair")
@click.argument("name", metavar="[PACKAGE]", required=False)
@click.option("--from", "source", metavar="SOURCE", help="A package's folder, a hub, an export or a replica.")
@hub_option
@json_option
def repair_command(name: str | None, source: str | None, hub_dir: Path, as_json: bool) -> None:
    """Rebuild a damaged master, and restore damaged or lost files from a copy.

    Without PACKAGE it repairs every package, and restores those that only a hub or replica SOURCE has.
    """
    hub = Hub(hub_dir)
    with ExitStack() as cleanup, progress_bar("Repairing") as progress:
        outcomes = list(repair_hub(hub, name, open_source(hub, source, cleanup), progress))
    repairs = [outcome for outcome in outcomes if isinstance(outcome, Repair)]
    for error in (outcome for outcome in outcomes if isinstance(outcome, CrateServerError)):
        tell(f"Error: {error}")
    if as_json:
        say_json(list(map(asdict, repairs)))
    for repair in () if as_json else repairs:
        _show(repair)
    if any(repair.problems for repair in repairs):
        tell("Try another copy with --from." if source else "Name a copy to restore from with --from.")
    if len(repairs) < len(outcomes) or any(repair.problems for repair in repairs):
        raise SystemExit(1)


@click.command("forget")
@click.argument("name", metavar="PACKAGE")
@click.option("--replica", metavar="REPLICA", help="Forget only that this replica has the package.")
@hub_option
@json_option
def forget_command(name: str, replica: str | None, hub_dir: Path, as_json: bool) -> None:
    """Accept that a package was removed, or put back to an older state, on purpose.

    It also accepts the loss of events, sets aside what cannot be read, and repeats a withdrawal that was undone.
    """
    hub = Hub(hub_dir)
    if replica is not None:
        forget_replica(hub.work_dir(name), replica_settings(hub, replica))
        say_result(
            {"package": name, "replica": replica}, f"Withdrawals from {name} no longer go to {replica}.", as_json
        )
        return
    result = hub.forget(name)
    lost = f"{counted(result.snapshots, 'lost snapshot')} and {counted(result.records, 'lost record')}"
    sentence = f"The hub no longer expects {name}." if result.removed else f"{name} goes on as it is, without {lost}."
    say_result(asdict(result), sentence, as_json)


@click.command("replicate")
@click.argument("name", metavar="[PACKAGE]", required=False)
@click.option("--to", metavar="REPLICA", help="A folder, an s3:// address or a name in hub.toml; by default all those.")
@click.option("--verify", is_flag=True, help="Read every file of the replica, and send again any that is wrong.")
@hub_option
@json_option
def replicate_command(name: str | None, to: str | None, verify: bool, hub_dir: Path, as_json: bool) -> None:
    """Bring a second copy of one package, or of all, up to date."""
    hub = Hub(hub_dir)
    replicas = [to] if to is not None else [replica.name for replica in named_replicas(hub)]
    if not replicas:
        raise UsageError("Name the replica with --to, or add a [replicas.NAME] table to hub.toml.")
    names = [hub.existing_folder(name).name] if name else sorted([*hub.names(), *hub.lost_names()])
    results, is_complete = replicate_packages(hub, names, replicas, verify=verify, show=None if as_json else say)
    if as_json:
        say_json(list(map(asdict, results)))
    if not is_complete:
        raise SystemExit(PARTLY_FAILED if results else 1)


@click.command("sign")
@click.argument("name", metavar="PACKAGE")
@click.option("--key", type=PATH, metavar="FILE", help="An OpenSSH private key; by default signing_key in hub.toml.")
@hub_option
@json_option
def sign_command(name: str, key: Path | None, hub_dir: Path, as_json: bool) -> None:
    """Sign a package's snapshots and withdrawals."""
    signatures = Hub(hub_dir).sign(name, key)
    say_result({"package": name, "signatures": signatures}, f"Signed {name}: {', '.join(signatures)}", as_json)


def _show(repair: Repair) -> None:
    for location in repair.restored[:20]:
        say(f"{repair.package}: restored {location}")
    for problem in repair.problems:
        say(f"{repair.package}: {problem}")
    done = f"{counted(len(repair.restored), 'file')} restored" if repair.restored else "nothing restored"
    state = f"it still has {counted(len(repair.problems), 'problem')}" if repair.problems else "it is valid"
    say(f"{repair.package}: {done}; {state}.")
