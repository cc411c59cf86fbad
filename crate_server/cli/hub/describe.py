"""`crate hub describe`."""

from dataclasses import asdict
from pathlib import Path

import click

from crate_server.appraisal.describing import current_file, describe_file, describe_site
from crate_server.appraisal.inheritance import (
    FIELDS,
    ResolvedDescription,
    file_description,
    origin_in_words,
    site_description,
)
from crate_server.cli.console import say, say_json, tell
from crate_server.cli.metadata_options import metadata_options
from crate_server.cli.options import hub_option, json_option
from crate_server.hub import Hub, Metadata


@click.command("describe")
@click.argument("name", metavar="PACKAGE")
@click.option("--file", "path", metavar="PATH", help="One file's own and inherited metadata, not the package's.")
@metadata_options
@click.option("--origins", is_flag=True, help="With --json: also say where each value came from.")
@hub_option
@json_option
def describe_command(
    name: str, path: str | None, metadata: Metadata, origins: bool, hub_dir: Path, as_json: bool
) -> None:
    """Show or edit the descriptive metadata of a package or a file."""
    hub = Hub(hub_dir)
    if metadata != Metadata():
        saved = describe_site(hub, name, metadata) if path is None else describe_file(hub, name, path, metadata)
        if saved:
            tell(f"Snapshot {saved.number} has the new record; the old one is kept as an alternate.")
    snapshot = hub.package(name).current
    file = None if path is None else current_file(snapshot, path)
    description = file_description(snapshot, file) if file else site_description(snapshot)
    if as_json:
        fields = asdict(description.metadata if file else snapshot.metadata)
        say_json(fields | ({"origins": [value._asdict() for value in description.values]} if origins else {}))
        return
    _say_description(description, "file" if file else "site")
    if file and file.curation.series:
        say(f"{'series:':<13}{file.curation.series}")


def _say_description(description: ResolvedDescription, level: str) -> None:
    for field in FIELDS:
        values = (
            value.value if value.level == level else f"{value.value} (from {origin_in_words(value)})"
            for value in description.values
            if value.field == field
        )
        say(f"{field + ':':<13}{'; '.join(values)}".rstrip())
