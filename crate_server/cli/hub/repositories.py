"""`crate hub push` and `pull`."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from crate_server.cli.console import PARTLY_FAILED, progress_bar, say, say_json, say_result, tell
from crate_server.cli.hub.spokes import allow_restricted_option, objects_option, report_imports, series_option
from crate_server.cli.options import hub_option, json_option
from crate_server.config.sizes import parse_size
from crate_server.hub import Hub
from crate_server.repositories import PartlyPushedError, Pushed, open_repository, pull, push
from crate_server.webcontent.paths import display_path


@click.command("push")
@click.argument("name", metavar="PACKAGE")
@click.argument("repository")
@click.option("--id", "identifier", metavar="ID", help="Replace this item, and push to it from now on.")
@click.option("--new", is_flag=True, help="Make another item, though the package has one there.")
@click.option("--current-only", is_flag=True, help="Leave out earlier versions of the files.")
@series_option
@objects_option
@click.option("--resend", is_flag=True, help="With --series, also send the objects that have not changed.")
@allow_restricted_option
@click.option(
    "--allow-overwrite", is_flag=True, help="Replace what a push cannot see or keep, such as DSpace's policies."
)
@hub_option
@json_option
def push_command(name: str, repository: str, hub_dir: Path, as_json: bool, **options: Any) -> None:
    """Send a package to a repository that hub.toml names."""
    hub = Hub(hub_dir)
    try:
        with progress_bar(f"Pushing {name}") as progress:
            pushed = push(hub, name, open_repository(hub, repository), progress=progress, **options)
    except PartlyPushedError as error:
        pushed = error.pushed
    for warning in pushed.warnings:
        tell(f"Warning: {warning}")
    if pushed.series:
        _report_series(pushed, as_json)
        return
    say_result(asdict(pushed), f"{name}: snapshot {pushed.snapshot} is in {repository} as {pushed.identifier}", as_json)


def _report_series(pushed: Pushed, as_json: bool) -> None:
    counts = Counter(one.outcome for one in pushed.objects if one.outcome != "left")
    for one in pushed.objects:
        if one.reason:
            tell(f"Refused: {one.reason}")
        elif not as_json and one.outcome != "left" and (one.outcome != "unchanged" or one.path is None):
            say(f"{one.outcome} {one.identifier}: {pushed.series if one.path is None else display_path(one.path)}")
    if as_json:
        say_json(asdict(pushed))
    else:
        totals = ", ".join(f"{count:,} {outcome}" for outcome, count in sorted(counts.items()))
        subject = f"the series {pushed.series} of snapshot {pushed.snapshot}"
        say(f"{pushed.package}: {subject} in {pushed.repository}: {totals}.")
    if counts["refused"]:
        raise SystemExit(PARTLY_FAILED if len(counts) > 1 else 1)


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
