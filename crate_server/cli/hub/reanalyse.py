"""`crate hub reanalyse`."""

import sys
from pathlib import Path

import click

from crate_server.cli.console import PARTLY_FAILED, progress_bar, say_result, tell
from crate_server.cli.options import hub_option, json_option
from crate_server.config.sizes import counted
from crate_server.hub import Hub
from crate_server.spokes.importing.reanalysis import Reanalysis, reanalyse
from crate_server.webcontent.paths import display_path


@click.command("reanalyse")
@click.argument("name", metavar="PACKAGE")
@click.option(
    "--no-tools", is_flag=True, help="Run no tools; only draw the findings anew from the stored descriptions."
)
@hub_option
@json_option
def reanalyse_command(name: str, no_tools: bool, hub_dir: Path, as_json: bool) -> None:
    """Analyse a package's files again, and store new findings as a snapshot."""
    with progress_bar("Analysing") as progress:
        result = reanalyse(Hub(hub_dir), name, run_tools=not no_tools, progress=progress)
    for label, files in result.tool_failures.items():
        tell(f"Warning: {label} failed on {counted(files, 'file')}. Where it had succeeded before, that result stays.")
    for label, files in result.replaced_verdicts.items():
        tell(
            f"Warning: {label} replaced the verdict of another command with that label on {counted(files, 'file')}. "
            "The earlier snapshots keep the old one."
        )
    for path, reason in result.skipped.items():
        tell(f"Warning: {display_path(path)} was not analysed; run `crate hub repair`: {reason}")
    say_result(vars(result), _sentence(result), as_json)
    if result.skipped:
        sys.exit(PARTLY_FAILED)


def _sentence(result: Reanalysis) -> str:
    start = f"Analysed {counted(result.files - len(result.skipped), 'file')} of {result.package}"
    if result.snapshot is None:
        return f"{start}; nothing is new."
    changed = ", ".join(f"{files:,} now {validity}" for validity, files in sorted(result.verdicts.items()))
    return (
        f"{start}. Snapshot {result.snapshot}: {result.redescribed:,} redescribed; {changed or 'no verdict changed'}."
    )
