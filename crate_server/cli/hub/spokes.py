"""`crate hub export` and `import`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from crate_server.cli.console import PARTLY_FAILED, progress_bar, say, say_json, say_result, tell
from crate_server.cli.options import PATH, hub_option, json_option
from crate_server.config.sizes import counted, parse_size
from crate_server.errors import CrateServerError
from crate_server.hub import Hub
from crate_server.spokes import Imported, export_package, import_source
from crate_server.spokes.formats.page_images.checks import UnfitPackageError
from crate_server.spokes.registry import format_names

_FORMATS = click.Choice(format_names(), case_sensitive=False)
allow_restricted_option = click.option(
    "--allow-restricted", is_flag=True, help="Let restricted files out, though the copy cannot keep them closed."
)
series_option = click.option("--series", metavar="NAME", help="Take only this series, with its subseries.")
objects_option = click.option(
    "--objects",
    type=click.Choice(["one", "each"], case_sensitive=False),
    help="One object for the series, or one for each document; by default as the series says.",
)


@click.command("export")
@click.argument("name", metavar="PACKAGE")
@click.argument("destination", metavar="DEST", type=PATH)
@click.option("--format", type=_FORMATS, required=True, help="The format to write.")
@click.option("--current-only", is_flag=True, help="Leave out earlier versions.")
@click.option("--snapshot", type=int, metavar="N", help="Write this snapshot alone, not the current one.")
@click.option("--all-versions", is_flag=True, help="In a WARC or WACZ, write every capture.")
@series_option
@objects_option
@allow_restricted_option
@click.option("--force", is_flag=True, help="Replace DEST if it is there.")
@hub_option
@json_option
def export_command(name: str, destination: Path, format: str, hub_dir: Path, as_json: bool, **options: Any) -> None:
    """Write a package in another format. A DEST that ends in .zip, .tar or .tar.gz is such an archive."""
    try:
        with progress_bar(f"Exporting {name}") as progress:
            result = export_package(Hub(hub_dir), name, destination, format, progress=progress, **options)
    except UnfitPackageError as error:
        for problem in error.problems:
            tell(f"Problem: {problem}")
        raise CrateServerError(error.summary) from None
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    restricted = f", {result.restricted:,} restricted" if result.restricted else ""
    extent = f"snapshot {result.snapshot} ({counted(result.files, 'file')}{restricted})"
    if result.series:
        extent = f"the series {result.series} of {extent} in {counted(len(result.objects), 'object')}"
    others = " and all other versions" if options["all_versions"] else ""
    sentence = f"Exported {extent}{others} as {format} to {destination}."
    say_result(asdict(result), sentence, as_json)


@click.command("import")
@click.argument("source", type=PATH)
@click.option("--format", type=_FORMATS, help="The source's format; by default it is recognised.")
@click.option("--package", metavar="NAME", help="The package to make or add to; by default named after the source.")
@click.option("--accept", is_flag=True, help="Make a returned copy current even if it is altered or older.")
@click.option("--site-moved", is_flag=True, help="The source is the package's site at another address.")
@click.option("--max-size", metavar="SIZE", help='How far an archive or gzip may expand, such as "20 GiB".')
@hub_option
@json_option
def import_command(source: Path, max_size: str | None, hub_dir: Path, as_json: bool, **options: Any) -> None:
    """Import a folder, archive or file into the hub, or re-import an export."""
    with progress_bar(f"Importing {source.name}") as progress:
        hub = Hub(hub_dir)
        limit = None if max_size is None else parse_size(max_size, "--max-size")
        results = import_source(hub, source, max_size=limit, progress=progress, **options)
    report_imports(results, as_json)


def report_imports(results: Sequence[Imported], as_json: bool) -> None:
    for result in results:
        for sentence in (*result.warnings, *result.absent):
            tell(f"Warning: {result.package}: {sentence}")
        for sentence in result.damaged:
            tell(f"Lost: {result.package}: {sentence}")
        if not as_json:
            say(f"{result.package}: {_outcome(result)}")
            if result.repaired:
                say(f"  It restored {counted(result.repaired, 'damaged or lost file')} of the package.")
            for difference in result.differences:
                say(f"  {difference}")
            if result.restricted:
                listing = f"crate hub restrict {result.package} --list"
                say(f"  It has {counted(result.restricted, 'restricted file')}; see `{listing}`.")
        if result.series and result.differences:
            tell(f"The files of {result.package} stay as they are. To keep this copy, add --package NAME --accept.")
        if not result.current and result.returned:
            tell(f"The current snapshot of {result.package} stays; repeat with --accept to make this copy current.")
    if as_json:
        say_json([asdict(result) for result in results])
    if any(result.damaged for result in results):
        raise SystemExit(PARTLY_FAILED)


def _outcome(result: Imported) -> str:
    snapshot = f"snapshot {result.snapshot}{'' if result.current else ' (not current)'}"
    if result.series:
        changes = f"with {counted(len(result.differences), 'change')} in custody" if result.differences else "unchanged"
        return f"an object of the series {result.series} came back {changes}."
    if result.differences:
        return f"came back with {counted(len(result.differences), 'change')} in custody, kept as {snapshot}."
    if result.returned:
        return f"came back unchanged, and is {'now ' if result.created else ''}{snapshot}."
    if not result.created:
        return f"nothing new since {snapshot}."
    captured = f", captured {result.captured}" if result.captured else ""
    later = "" if result.current else " The current snapshot was captured later."
    return f"imported as {result.format} into {snapshot}{captured}.{later}"
