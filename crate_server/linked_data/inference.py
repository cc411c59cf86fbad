"""Running rules over a package. What they find is kept until the package or a rule changes."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pyoxigraph
from pyoxigraph import Quad, RdfFormat

from crate_server.config.user_files import read_text
from crate_server.errors import UsageError
from crate_server.linked_data import RULE_SECONDS
from crate_server.linked_data.cache_folder import cache_folder, check_current, empty, read_state, write_state
from crate_server.linked_data.evaluation import run_worker
from crate_server.linked_data.selection import Selection
from crate_server.linked_data.statements import statements
from crate_server.storage import durable

RULES_FOLDER = "rules"
_ENDINGS = (".rq", ".sparql")
_RESULTS = ("findings.jsonl", "inferred.nq")


class Rule(NamedTuple):
    """A SPARQL file. `label` is how an error names it."""

    name: str
    label: str
    text: str


@dataclass(frozen=True)
class Finding:
    """A hazard in the metadata of a file or, without a `path`, of the package."""

    package: str
    path: str | None
    rule: str
    evidence: str
    remedy: str


class Inference:
    """What the rules concluded about one package.

    `unchecked` has a rule's name and what it could not check. `targets` counts the files by their target's class.
    """

    def __init__(self, package: str, folder: Path, state: dict[str, Any]) -> None:
        self._package = package
        self._folder = folder
        self.unchecked: list[tuple[str, str]] = [(rule, gap) for rule, gap in state["unchecked"]]
        self.targets: dict[str, int] = dict(sorted(state["targets"].items(), key=lambda item: (-item[1], item[0])))
        self.damage: list[str] = state["damage"]

    def findings(self) -> Iterator[Finding]:
        with (self._folder / "findings.jsonl").open() as lines:
            yield from (Finding(self._package, *json.loads(line)) for line in lines)

    def statements(self) -> Iterator[Quad]:
        return pyoxigraph.parse(path=self._folder / "inferred.nq", format=RdfFormat.N_QUADS)


def read_rules(hub_folder: Path) -> tuple[list[Rule], list[str]]:
    """The stock rules and then the hub's, each by name; and warnings. One of the hub's replaces its stock namesake."""
    stock = sorted(Path(__file__).with_name(RULES_FOLDER).glob("*.rq"))
    rules = {path.stem: Rule(path.stem, f"The rule {path.stem}", path.read_text("utf-8")) for path in stock}
    folder = hub_folder / RULES_FOLDER
    own: set[str] = set()
    warnings = []
    for path in sorted(folder.iterdir()) if folder.exists() else ():
        shown = f"{RULES_FOLDER}/{path.name}"
        if path.name.startswith("."):
            continue
        if path.suffix.lower() not in _ENDINGS:
            warnings.append(f"{shown} is not run, since a rule's name ends in {' or '.join(_ENDINGS)}.")
            continue
        name = path.stem.lower()
        if name in own:
            raise UsageError(f"Two files in {folder} are the rule {name}; rename one.")
        if name in rules:
            warnings.append(f"{shown} replaces the stock rule {name}.")
        own.add(name)
        rules[name] = Rule(name, f"The rule {shown}", read_text(path))
    return list(rules.values()), warnings


def fingerprint(selection: Selection, rules: Sequence[Rule]) -> str:
    return hashlib.sha256(ascii([selection.fingerprint(), *rules]).encode()).hexdigest()


@contextmanager
def infer(selection: Selection, rules: Sequence[Rule], *, seconds: float = RULE_SECONDS) -> Iterator[Inference]:
    """`seconds` is the limit for each rule."""
    name = "inferred-all" if selection.allow_restricted else "inferred-open"
    wanted = fingerprint(selection, rules)
    with cache_folder(selection.package.cache_dir, name, [selection]) as folder:
        state = read_state(folder)
        if state.get("fingerprint") != wanted or state.get("sizes") != _sizes(folder) or state["damage"]:
            state = _run_rules(selection, rules, seconds, folder)
            write_state(folder, state | {"fingerprint": wanted, "sizes": _sizes(folder)})
        check_current(folder, [selection])
        yield Inference(selection.package.name, folder, state)


def _run_rules(selection: Selection, rules: Sequence[Rule], seconds: float, folder: Path) -> dict[str, Any]:
    empty(folder)
    source = folder / "scratch" / "statements.nq"
    source.parent.mkdir()
    try:
        with source.open("wb") as file:
            pyoxigraph.serialize(statements(selection), file, RdfFormat.N_QUADS)
        graph = selection.inferred_graph.value
        summary = run_worker("infer", rules=rules, seconds=seconds, source=str(source), graph=graph, output=str(folder))
    finally:
        durable.remove(source.parent)
    return {**json.loads(summary), "damage": selection.damage}


def _sizes(folder: Path) -> list[int]:
    return [path.stat().st_size for name in _RESULTS if (path := folder / name).exists()]
