"""Answering a query from a store on disk, which takes in only the packages that changed."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from pyoxigraph import Store

from crate_server.hub import Hub, layout
from crate_server.linked_data import QUERY_SECONDS
from crate_server.linked_data.cache_folder import cache_folder, drop_state, empty, read_state, write_state
from crate_server.linked_data.evaluation import run_worker
from crate_server.linked_data.inference import Rule, fingerprint
from crate_server.linked_data.selection import Selection, in_turn
from crate_server.linked_data.writing import with_inferences


class Answer(NamedTuple):
    """A query's whole result. For the form `construct` it is RDF, and otherwise the W3C's JSON."""

    form: str
    result: IO[bytes]
    warnings: list[str]
    damage: list[str]


@contextmanager
def answer(
    hub: Hub,
    text: str,
    selections: Sequence[Selection],
    *,
    rules: Sequence[Rule] = (),
    seconds: float = QUERY_SECONDS,
    as_json: bool = True,
) -> Iterator[Answer]:
    """With `rules`, the store has their inferences too. `seconds` does not count the time to bring it up to date."""
    form = run_worker("check", text=text, seconds=seconds).decode().strip()
    is_single = len(selections) == 1
    parent = selections[0].package.cache_dir if is_single else hub.folder / layout.WORK / layout.SHARED_CACHE
    scope = "all" if any(selection.allow_restricted for selection in selections) else "open"
    with tempfile.TemporaryFile() as result:
        with cache_folder(parent, f"store-{scope}{'-inferred' if rules else ''}", selections) as folder:
            held = _refreshed(folder, selections, rules)
            run_worker("query", result, text=text, seconds=seconds, store=str(folder / "store"), as_json=as_json)
        result.seek(0)
        warnings, damage = ([line for entry in held.values() for line in entry[key]] for key in ("warnings", "damage"))
        yield Answer(form, result, warnings, damage)


def _refreshed(folder: Path, selections: Sequence[Selection], rules: Sequence[Rule]) -> dict[str, Any]:
    """Returns what the store holds, by the start of each package's URIs. Two copies of a package share that."""
    copies = defaultdict(list)
    for selection in selections:
        copies[selection.uris.iri].append(selection)
    wanted = {base: [fingerprint(selection, rules) for selection in group] for base, group in copies.items()}
    state = read_state(folder)
    held = state.get("packages", {}) if state.get("files") == _store_files(folder) else {}
    kept = {base: entry for base, entry in held.items() if entry["prints"] == wanted.get(base) and not entry["damage"]}
    if kept and kept.keys() == held.keys() == wanted.keys():
        return kept
    drop_state(folder)
    # Taking statements out costs more than putting them in.
    if 2 * sum(entry["files"] for entry in kept.values()) <= sum(entry["files"] for entry in held.values()):
        kept = {}
        empty(folder)
    store = Store(folder / "store")
    for graph in list(store.named_graphs()):
        if f"{graph.value.partition('#')[0]}#" not in kept:
            store.remove_graph(graph)
    added = {base: group for base, group in copies.items() if base not in kept}
    pending = in_turn(selection for group in added.values() for selection in group)
    store.bulk_extend(quad for selection in pending for quad in with_inferences(selection, rules))
    store.flush()
    del store  # This closes it.
    for base, group in added.items():
        kept[base] = {
            "prints": wanted[base],
            "files": sum(selection.snapshot.summary.files + 1 for selection in group),
            "warnings": [line for selection in group for line in selection.warnings],
            "damage": [line for selection in group for line in selection.damage],
        }
    write_state(folder, {"packages": kept, "files": _store_files(folder)})
    return kept


def _store_files(folder: Path) -> dict[str, int]:
    """A store that has lost or changed any is made again."""
    return {path.name: path.stat().st_size for path in folder.glob("store/*") if not path.name.startswith("LOG")}
