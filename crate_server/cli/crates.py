"""`crate pack`, `show` and `unpack`."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import click

from crate_server.cli.console import PARTLY_FAILED, progress_bar, say, say_json_list, say_result, tell
from crate_server.cli.options import PATH, json_option
from crate_server.config.sizes import counted, format_size
from crate_server.crate import Crate, Description, Expression, Reference
from crate_server.crate.times import format_time
from crate_server.crate_files.unpacking import read_file, unpack
from crate_server.errors import UsageError
from crate_server.webcontent.paths import display_path

SHOWN_LINES = 6


@click.command("pack")
@click.argument("source", metavar="PATH", type=PATH)
@click.option("-o", "--output", type=PATH, metavar="FILE", help="Where to write it; by default standard output.")
@click.option("--config", type=PATH, metavar="FILE", help="Take the plugins from these settings.")
@click.option("--hidden", is_flag=True, help="Pack hidden files too.")
@click.option("--force", is_flag=True, help="Replace FILE if it is there.")
def pack_command(source: Path, output: Path | None, config: Path | None, hidden: bool, force: bool) -> None:
    """Make a CRATE of a file or a folder."""
    from crate_server.analysis import Analyser
    from crate_server.crate_files.packing import files_to_pack, pack
    from crate_server.publisher.site.settings import load_settings

    if not (source.is_file() or source.is_dir()):
        raise UsageError(f"{source} is neither a file nor a folder; check the name.")
    if output and output.exists() and (not force or not output.is_file() or output.samefile(source)):
        raise UsageError(f"{output} is already there; name another file, or replace an old CRATE with --force.")
    settings = load_settings(config, {"root": source if source.is_dir() else source.parent}).analysis
    files = [path for path in files_to_pack(source, hidden=hidden) if not _is_output(path, output)]
    with Analyser(settings) as analyser, _writing(output) as stream, progress_bar("Packing") as progress:
        pack(source, files, analyser, stream, lambda done: progress(done, len(files)))
    if output:
        say(f"Packed {counted(len(files), 'file')} into {output} ({format_size(output.stat().st_size)}).")


@click.command("show")
@click.argument("source", metavar="FILE", type=PATH)
@click.option("--full", is_flag=True, help="Show all of each tool's output.")
@json_option
def show_command(source: Path, full: bool, as_json: bool) -> None:
    """Check a CRATE file and show what it holds."""
    _need_file(source)
    with tempfile.TemporaryDirectory() as spool_dir:
        outlines = (_outline(depth, crate) for depth, crate in read_file(source, Path(spool_dir)))
        if as_json:
            say_json_list(outlines)
            return
        for outline in outlines:
            for line in _lines(outline, None if full else SHOWN_LINES):
                say("  " * outline["depth"] + line)


@click.command("unpack")
@click.argument("source", metavar="FILE", type=PATH)
@click.argument("destination", metavar="DIR", type=PATH)
@json_option
def unpack_command(source: Path, destination: Path, as_json: bool) -> None:
    """Write a CRATE's files into a new or empty folder."""
    _need_file(source)
    result = unpack(source, destination)
    for path, href in result.references.items():
        tell(f"Not written: {display_path(path)} is only referred to, as {href}")
    say_result(asdict(result), f"Wrote {counted(result.files, 'file')} to {destination}.", as_json)
    if result.references:
        raise SystemExit(PARTLY_FAILED)


def _need_file(source: Path) -> None:
    if not source.exists() or source.is_dir():
        raise UsageError(f"There is no file {source}; name a CRATE file.")


def _is_output(path: Path, output: Path | None) -> bool:
    if output is None:
        return os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno()))
    return output.exists() and path.samefile(output)


@contextmanager
def _writing(output: Path | None) -> Iterator[IO[bytes]]:
    """A file appears whole or not at all."""
    if output is None:
        yield sys.stdout.buffer
        return
    if not output.parent.is_dir():
        raise UsageError(f"There is no folder {output.parent} to write {output.name} in; make it first.")
    with tempfile.TemporaryDirectory(dir=output.parent, prefix=".crate-") as folder:
        with (Path(folder) / "crate").open("wb") as stream:
            yield stream
        os.replace(stream.name, output)


def _outline(depth: int, crate: Crate) -> dict[str, Any]:
    resource = crate.resource
    return {
        "depth": depth,
        "identifier": crate.identifier,
        "path": resource and resource.path,
        "url": resource and resource.url,
        "modified": resource and resource.modified and format_time(resource.modified),
        "expressions": list(map(_expression_as_json, resource.expressions)) if resource else [],
        "descriptions": list(map(_description_as_json, crate.descriptions)),
    }


def _expression_as_json(expression: Expression) -> dict[str, object]:
    href = expression.content.href if isinstance(expression.content, Reference) else None
    return {"type": expression.type, "size": expression.size, "sha256": expression.sha256, "href": href}


def _description_as_json(description: Description) -> dict[str, object]:
    href = description.data.href if isinstance(description.data, Reference) else None
    date = description.date and format_time(description.date)
    return vars(description) | {"data": description.text, "href": href, "date": date}


def _lines(outline: dict[str, Any], limit: int | None) -> Iterator[str]:
    yield outline["identifier"]
    if outline["url"] not in (None, outline["identifier"]):
        yield f"  from {outline['url']}"
    for expression in outline["expressions"]:
        size = "size unknown" if expression["size"] is None else format_size(expression["size"])
        yield f"  {expression['type']}, {size}, SHA-256 {expression['sha256'] or 'unknown'}"
        if expression["href"]:
            yield f"    content at {expression['href']}"
    for output in outline["descriptions"]:
        status = "" if output["status"] == "ok" else f" ({output['status']})"
        yield f"  [{output['label']}]{status} {output['version'].partition(chr(10))[0]}"
        lines = [f"data at {output['href']}"] if output["href"] else output["data"].expandtabs().splitlines()
        lines = (output["error"] or "").splitlines() + lines
        for line in lines[:limit]:
            yield f"    {line if limit is None or len(line) <= 110 else line[:107] + '...'}"
        if limit and lines[limit:]:
            yield f"    ... {counted(len(lines) - limit, 'more line')}; --full shows all"
