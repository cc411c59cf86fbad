"""`crate hub describe`."""

from dataclasses import asdict
from pathlib import Path

import click

from crate_server.cli.console import say, say_json, tell
from crate_server.cli.metadata_options import metadata_options
from crate_server.cli.options import hub_option, json_option
from crate_server.hub import Hub, Metadata


@click.command("describe")
@click.argument("name", metavar="PACKAGE")
@metadata_options
@hub_option
@json_option
def describe_command(name: str, metadata: Metadata, hub_dir: Path, as_json: bool) -> None:
    """Show or edit a package's descriptive metadata."""
    hub = Hub(hub_dir)
    if metadata != Metadata() and (snapshot := hub.describe(name, metadata)):
        tell(f"Snapshot {snapshot.number} has the new record; the old one is kept as an alternate.")
    fields = asdict(hub.package(name).current.metadata)
    if as_json:
        say_json(fields)
        return
    for field, value in fields.items():
        say(f"{field + ':':<13}{'; '.join(value) if isinstance(value, tuple) else value or ''}".rstrip())
