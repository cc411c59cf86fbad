"""`crate hub report`."""

import sys
from itertools import islice
from pathlib import Path

import click

from crate_server.cli.capturing import omission_lines
from crate_server.cli.console import say, say_json, say_table
from crate_server.cli.options import hub_option, json_option
from crate_server.config.sizes import counted, format_size
from crate_server.hub import Hub, Report, csv_lines, report

_SHOWN = 20


@click.command("report")
@click.argument("name", metavar="PACKAGE")
@click.option("--snapshot", type=int, metavar="N", help="The snapshot; by default the current one.")
@click.option("--all", "every_row", is_flag=True, help=f"Show every row of the tables, not the first {_SHOWN}.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the result as CSV.")
@hub_option
@json_option
def report_command(
    name: str, snapshot: int | None, every_row: bool, as_csv: bool, hub_dir: Path, as_json: bool
) -> None:
    """Show what a package lacks, its formats and sizes, its suspect files and its broken links."""
    if as_csv and as_json:
        raise click.UsageError("Give --csv or --json, not both.")
    result = report(Hub(hub_dir).package(name).snapshot(snapshot))
    if as_json:
        say_json(result.as_json())
    elif as_csv:
        # Without the mark, Excel reads the names in the machine's own encoding.
        sys.stdout.buffer.write("\ufeff".encode())
        sys.stdout.buffer.writelines(line.encode() for line in csv_lines(result))
    else:
        _show(result, None if every_row else _SHOWN)


def _show(result: Report, limit: int | None) -> None:
    say(f"{result.package}, snapshot {result.snapshot}: {counted(result.files, 'file')}, {format_size(result.size)}")
    say(f"Capture: {result.capture.verdict}")
    for line in omission_lines(result.capture.explained, limit):
        say(line)
    for name, section in result.sections.items():
        if name == "not_checked" and limit:
            continue  # The table of validity has their number and reasons.
        say()
        say(f"{section.title}: {_summary(result, name)}")
        rows = [
            [
                format_size(cell) if column == "bytes" and isinstance(cell, int) else cell
                for column, cell in zip(section.columns, row, strict=True)
            ]
            for row in islice(section.readable_rows(), limit)
        ]
        if rows:
            say_table([column.replace("bytes", "size").replace("_", " ").upper() for column in section.columns], rows)
        if hidden := len(section.rows) - len(rows):
            say(f"and {hidden:,} more; --all shows them")


def _summary(result: Report, section: str) -> str:
    if section == "validity":
        return ", ".join(f"{files:,} {validity}" for validity, files in result.verdicts.items())
    rows = len(result.sections[section].rows)
    if section == "derivatives":
        column = result.sections[section].columns.index("result")
        return (
            f"{rows:,}, of which {sum(row[column] == 'unchecked' for row in result.sections[section].rows):,} unchecked"
        )
    unchecked = result.verdicts["not checked"]
    if section == "invalid" and unchecked:
        checked = result.files - unchecked
        return f"{rows:,} of the {checked:,} that were checked" if checked else "unknown, as no file was checked"
    return f"{rows:,}" if rows else "none"
