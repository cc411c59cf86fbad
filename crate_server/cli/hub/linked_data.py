"""`crate hub rdf`, `query` and `infer`."""

import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import IO, TYPE_CHECKING

import click

from crate_server.cli.console import PARTLY_FAILED, say, say_json_list, say_table, tell
from crate_server.cli.options import PATH, hub_option, json_option
from crate_server.config.sizes import counted
from crate_server.config.user_files import read_text
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Hub
from crate_server.linked_data import QUERY_SECONDS, RULE_SECONDS, require_extra
from crate_server.webcontent.paths import display_path

if TYPE_CHECKING:
    from crate_server.linked_data.inference import Finding, Inference, Rule
    from crate_server.linked_data.selection import Selection

_ROWS_PER_TABLE = 10_000
_SECONDS = click.FloatRange(0.001, 10**6)
_allow_option = click.option("--allow-restricted", is_flag=True, help="Include restricted files and packages.")
_inferred_option = click.option("--inferred", is_flag=True, help="Include the statements that the rules infer.")


@click.command("rdf")
@click.argument("name", metavar="[PACKAGE]", required=False)
@click.option(
    "--format",
    "syntax",
    type=click.Choice(["turtle", "nquads"], case_sensitive=False),
    default="turtle",
    show_default=True,
    help="Only N-Quads keeps the graphs apart.",
)
@_inferred_option
@_allow_option
@hub_option
def rdf_command(name: str | None, syntax: str, inferred: bool, allow_restricted: bool, hub_dir: Path) -> None:
    """Print a package, or all of them, as RDF."""
    require_extra()
    from crate_server.linked_data import writing
    from crate_server.linked_data.selection import in_turn

    hub = Hub(hub_dir)
    rules = _rules(hub) if inferred else []
    selections, damage = _selections(hub, name, allow_restricted)
    quads = (quad for selection in in_turn(selections) for quad in writing.with_inferences(selection, rules))
    if syntax == "turtle":
        writing.write_turtle(quads, sys.stdout.buffer)
        _warn([writing.MERGED])
    else:
        writing.write_nquads(quads, sys.stdout.buffer)
    _warn(warning for selection in selections for warning in selection.warnings)
    _end_if_damaged([*damage, *(line for selection in selections for line in selection.damage)])


@click.command("query")
@click.argument("text", metavar="[SPARQL]", required=False)
@click.option("--file", "query_file", type=PATH, metavar="FILE", help="Read the query from a file.")
@click.option("--package", "name", metavar="NAME", help="Query only this package.")
@click.option(
    "--time-limit",
    type=_SECONDS,
    default=QUERY_SECONDS,
    metavar="SECONDS",
    show_default=True,
    help="When to stop the query.",
)
@_inferred_option
@_allow_option
@hub_option
@json_option
def query_command(
    text: str | None,
    query_file: Path | None,
    name: str | None,
    time_limit: float,
    inferred: bool,
    allow_restricted: bool,
    hub_dir: Path,
    as_json: bool,
) -> None:
    """Run a read-only SPARQL query over the hub's RDF."""
    require_extra()
    from crate_server.linked_data.querying import answer

    if (text is None) == (query_file is None):
        raise UsageError("Give a query, or --file, but not both.")
    text = read_text(query_file) if query_file else text or ""
    hub = Hub(hub_dir)
    rules = _rules(hub) if inferred else []
    selections, damage = _selections(hub, name, allow_restricted)
    with answer(hub, text, selections, rules=rules, seconds=time_limit, as_json=as_json) as found:
        if as_json or found.form == "construct":
            shutil.copyfileobj(found.result, sys.stdout.buffer)
            sys.stdout.buffer.write(b"\n" if as_json else b"")
        else:
            _show_results(found.result)
    _warn(found.warnings)
    _end_if_damaged([*damage, *found.damage])


@click.command("infer")
@click.argument("name", metavar="[PACKAGE]", required=False)
@click.option(
    "--time-limit", type=_SECONDS, default=RULE_SECONDS, metavar="SECONDS", show_default=True, help="For each rule."
)
@hub_option
@json_option
def infer_command(name: str | None, time_limit: float, hub_dir: Path, as_json: bool) -> None:
    """Name each file's preservation target, and report ambiguous metadata."""
    require_extra()
    from crate_server.linked_data.inference import infer
    from crate_server.linked_data.selection import in_turn

    hub = Hub(hub_dir)
    rules = _rules(hub)
    selections, damage = _selections(hub, name, allow_restricted=True)

    def findings() -> Iterator["Finding"]:
        for selection in in_turn(selections):
            package = selection.package.name
            with infer(selection, rules, seconds=time_limit) as inference:
                count = 0
                for finding in inference.findings():
                    count += 1
                    yield finding
            if not as_json:
                say(f"{package}: {counted(count, 'finding') if count else 'no findings'}. {_targets(inference)}")
            if count and selection.policy.restricts_anything:
                _warn([f"{package} has restricted files, which its findings may name or quote."])
            _warn(f"{package}: not checked by {rule}: {gap}" for rule, gap in inference.unchecked)
            damage.extend(inference.damage)

    if as_json:
        say_json_list(map(asdict, findings()))
    else:
        for finding in findings():
            place = "" if finding.path is None else f", {display_path(finding.path)}"
            say(f"{finding.rule} in {finding.package}{place}")
            say(f"  {finding.evidence}")
            say(f"  Remedy: {finding.remedy}")
    _end_if_damaged(damage)


def _selections(hub: Hub, name: str | None, allow_restricted: bool) -> "tuple[list[Selection], list[str]]":
    """Of a whole hub, a package that is lost or cannot be opened is left out. The second list says so."""
    from crate_server.linked_data.selection import Selection

    selections = []
    damage = []
    for package in sorted([*hub.names(), *hub.lost_names()]) if name is None else [name]:
        try:
            snapshot = hub.package(package).current
            snapshot.check_mets()
            selections.append(Selection(snapshot, allow_restricted=allow_restricted))
        except CrateServerError as error:
            if name is not None:
                raise
            damage.append(f"{package} is left out. {error}")
    return selections, damage


def _rules(hub: Hub) -> "list[Rule]":
    from crate_server.linked_data.inference import read_rules

    rules, warnings = read_rules(hub.folder)
    _warn(warnings)
    return rules


def _targets(inference: "Inference") -> str:
    counts = ", ".join(f"{files:,} {kind}" for kind, files in inference.targets.items())
    return f"Files by preservation target: {counts or 'none'}."


def _show_results(result: IO[bytes]) -> None:
    import pyoxigraph

    rows = pyoxigraph.parse_query_results(result, pyoxigraph.QueryResultsFormat.JSON)
    if isinstance(rows, pyoxigraph.QueryBoolean):
        say("yes" if rows else "no")
        return
    headings = [variable.value for variable in rows.variables]
    cells = ([getattr(term, "value", term) for term in row] for row in rows)
    say_table(headings, islice(cells, _ROWS_PER_TABLE))
    while more := list(islice(cells, _ROWS_PER_TABLE)):
        say_table(headings, more)


def _warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        tell(f"Warning: {warning}")


def _end_if_damaged(damage: Sequence[str]) -> None:
    if damage:
        _warn(damage)
        sys.exit(PARTLY_FAILED)
