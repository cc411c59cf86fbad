"""`crate hub appraise`, `entities` and `series`."""

import sys
from dataclasses import asdict
from pathlib import Path

import click

from crate_server.appraisal.applying import (
    Appraised,
    appraisal_warnings,
    appraise,
    is_appraised_elsewhere,
    is_outdated,
    kept_from_elsewhere,
    rules_for,
)
from crate_server.appraisal.model import name_key
from crate_server.appraisal.records import recorded_series
from crate_server.appraisal.series_preview import preview_series
from crate_server.appraisal.settings import APPRAISAL_NAME, read_appraisal
from crate_server.cli.console import PARTLY_FAILED, say, say_json, say_table, tell
from crate_server.cli.hub.spreadsheets import spreadsheet_options, transfer_entries
from crate_server.cli.options import hub_option, json_option
from crate_server.config.sizes import counted, format_size
from crate_server.config.user_files import suggestion
from crate_server.errors import UsageError
from crate_server.hub import Hub
from crate_server.webcontent.paths import display_path


@click.command("appraise")
@click.argument("name", metavar="[PACKAGE]", required=False)
@click.option("--dry-run", is_flag=True, help="Say what would change, and change nothing.")
@hub_option
@json_option
def appraise_command(name: str | None, dry_run: bool, hub_dir: Path, as_json: bool) -> None:
    """Write what appraisal.toml says into one package, or all."""
    hub = Hub(hub_dir)
    results = appraise(hub, [name] if name else None, dry_run=dry_run)
    for warning in appraisal_warnings(hub, results):
        tell(f"Warning: {warning}")
    if as_json:
        say_json([asdict(result) for result in results])
    for result in results:
        if result.failure:
            tell(f"Failed: {result.package}: {result.failure}")
        elif not as_json:
            _say_result(result, dry_run)
    if any(result.failure for result in results):
        sys.exit(PARTLY_FAILED if len(results) > 1 else 1)


@click.command("entities")
@spreadsheet_options
@hub_option
@json_option
def entities_command(import_file: Path | None, export_file: Path | None, hub_dir: Path, as_json: bool) -> None:
    """List the bodies that create the hub's sites."""
    hub = Hub(hub_dir)
    if transfer_entries(hub, "entity", import_file, export_file, as_json):
        return
    hub.names()
    appraisal = read_appraisal(hub.folder)
    if as_json:
        say_json([asdict(entity) for _, entity in appraisal.entity_tree()])
    elif appraisal.entities:
        say_table(
            ("Entity", "Sites", "Contacts"),
            (
                ("  " * depth + entity.name, ", ".join(entity.sites), "; ".join(entity.contacts))
                for depth, entity in appraisal.entity_tree()
            ),
        )
    else:
        tell(f"There are no entities; add them to {APPRAISAL_NAME}, in the workbench, or with --import.")


@click.command("series")
@click.argument("name", metavar="PACKAGE")
@click.argument("series_name", metavar="[SERIES]", required=False)
@hub_option
@json_option
def series_command(name: str, series_name: str | None, hub_dir: Path, as_json: bool) -> None:
    """Preview the series that appraisal.toml gives a package, or the files of one."""
    hub = Hub(hub_dir)
    snapshot = hub.package(name).current
    appraisal = read_appraisal(hub.folder)
    rules = rules_for(hub, appraisal, snapshot)
    if is_appraised_elsewhere(rules, snapshot):
        tell(kept_from_elsewhere(name))
        if recorded_names := ", ".join(recorded_series(snapshot)):
            tell(f"Its own series, which can be exported: {recorded_names}.")
    elif is_outdated(rules, snapshot):
        tell(f"The package does not have all of this yet; run `crate hub appraise {name}`.")
    if series_name is None:
        rows = [
            (recorded, preview_series(appraisal, snapshot, series, limit=0))
            for series, recorded in rules.series.values()
        ]
        table = [(one.name, one.parent, one.objects, found.files, found.size, found.ties) for one, found in rows]
        keys = ("name", "parent", "objects", "files", "size", "ties")
        if as_json:
            say_json([dict(zip(keys, row, strict=True)) for row in table])
        elif table:
            say_table([key.capitalize() for key in keys], ((*row[:4], format_size(row[4]), row[5]) for row in table))
        else:
            tell(f"{APPRAISAL_NAME} gives {name} no series.")
        return
    chosen = next((one for one, _ in rules.series.values() if name_key(one.name) == name_key(series_name)), None)
    if chosen is None:
        cure = suggestion(series_name, rules.series) if rules.series else f"add it to {APPRAISAL_NAME}."
        raise UsageError(f"{name} has no series {series_name!r}; {cure}")
    preview = preview_series(appraisal, snapshot, chosen)
    for other, count in preview.taken.items():
        tell(f"The more specific series {other!r} takes {counted(count, 'file')} that this one matches.")
    listed = [(match.file.path, match.file.media_type, match.subseries, match.tied_with) for match in preview.matches]
    if as_json:
        say_json([dict(zip(("path", "type", "subseries", "tied_with"), row, strict=True)) for row in listed])
    else:
        say_table(("Path", "Type", "Subseries", "Tied with"), ((display_path(path), *rest) for path, *rest in listed))


def _say_result(result: Appraised, dry_run: bool) -> None:
    files = f", {counted(result.changed_files, 'file')} described anew" if result.changed_files else ""
    if result.snapshot is not None:
        say(f"{result.package}: snapshot {result.snapshot}{files}.")
    else:
        say(f"{result.package}: {f'would change{files}' if dry_run and result.is_changed else 'nothing changed'}.")
    if result.entity:
        say(f"  entity: {result.entity}")
    for series, count in result.series.items():
        say(f"  series: {series}, {counted(count, 'file')}")
