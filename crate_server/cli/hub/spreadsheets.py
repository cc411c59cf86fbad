"""The options by which entities and domains go in and out as CSV."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import click

from crate_server.appraisal.settings import APPRAISAL_NAME, Kind
from crate_server.appraisal.spreadsheets import entries_csv, import_entries
from crate_server.cli.console import say_result, tell
from crate_server.cli.options import PATH
from crate_server.config.spreadsheet import refuse_own_format
from crate_server.config.user_files import read_text
from crate_server.errors import UsageError
from crate_server.hub import Hub
from crate_server.storage import durable


def spreadsheet_options(command: Callable[..., None]) -> Callable[..., None]:
    importing = click.option("--import", "import_file", type=PATH, metavar="FILE", help="Add or change them from CSV.")
    exporting = click.option("--export", "export_file", type=PATH, metavar="FILE", help="Write them as CSV.")
    return importing(exporting(command))


def transfer_entries(hub: Hub, kind: Kind, import_file: Path | None, export_file: Path | None, as_json: bool) -> bool:
    """False if neither option was given."""
    if import_file and export_file:
        raise UsageError("Give --import or --export, not both.")
    if import_file:
        refuse_own_format(str(import_file))
        result = import_entries(hub, kind, read_text(import_file), str(import_file))
        for warning in result.warnings:
            tell(f"Warning: {warning}")
        say_result(asdict(result), f"{APPRAISAL_NAME}: {result}.", as_json)
    elif export_file:
        hub.names()  # Refuses a hub that is not there.
        lines = [line.encode() for line in entries_csv(hub, kind)]
        if export_file.exists() and export_file.suffix.lower() != ".csv":
            raise UsageError(f"{export_file} is already there, and is not named as CSV; name another.")
        durable.replace_file(export_file, lines)
        say_result(
            {"file": export_file, "rows": len(lines) - 1}, f"{export_file}: {len(lines) - 1:,} written.", as_json
        )
    return bool(import_file or export_file)
