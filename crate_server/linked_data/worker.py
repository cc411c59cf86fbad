"""The process that evaluates SPARQL. The engine cannot be interrupted, so the system ends it when its time is up.

It reads one task as JSON, and writes a line of JSON to standard error for each step that it begins, and for an error.
"""

import json
import os
import resource
import signal
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import pyoxigraph
from pyoxigraph import NamedNode, Quad, QueryResultsFormat, QueryTriples, RdfFormat, Store

from crate_server.errors import CrateServerError, UsageError
from crate_server.linked_data.functions import FUNCTIONS
from crate_server.linked_data.guard import CheckedQuery, checked_query
from crate_server.linked_data.vocabulary import CRATE, DCMITYPE, PREFIXES, RDF

MAX_RESULT_BYTES = 2**30
LOAD_SECONDS = 6 * 3600
_MAX_IN_MEMORY = 2**26
"""Of N-Quads. More are loaded into a store on disk."""


def check(text: str, seconds: float) -> None:
    _begin("The query", seconds)
    print(checked_query(text, "The query").form)


def query(text: str, seconds: float, store: str, as_json: bool) -> None:
    _begin("The query", seconds)
    resource.setrlimit(resource.RLIMIT_FSIZE, (MAX_RESULT_BYTES, MAX_RESULT_BYTES))
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    result = _evaluate(Store.read_only(store), checked_query(text, "The query"))
    if isinstance(result, QueryTriples):
        result.serialize(sys.stdout.buffer, RdfFormat.JSON_LD if as_json else RdfFormat.N_TRIPLES)
    else:
        result.serialize(sys.stdout.buffer, QueryResultsFormat.JSON)


def infer(rules: list[tuple[str, str, str]], seconds: float, source: str, graph: str, output: str) -> None:
    """Each rule is its name, the words for it in an error, and its text. `output` is a folder."""
    checked = [(name, label, _checked_rule(label, text, seconds)) for name, label, text in rules]
    _begin("Loading the statements", LOAD_SECONDS)
    store = Store() if os.path.getsize(source) <= _MAX_IN_MEMORY else Store(f"{source}.store")
    store.bulk_load(path=source, format=RdfFormat.N_QUADS)
    inferred = NamedNode(graph)
    for _, label, rule in checked:
        if rule.form == "construct":
            _begin(label, seconds)
            # Through a file, so that a rule does not see its own results.
            _evaluate(store, rule).serialize(f"{source}.new", RdfFormat.N_TRIPLES)
            store.bulk_load(path=f"{source}.new", format=RdfFormat.N_TRIPLES, to_graph=inferred)
    unchecked = []
    with Path(output, "findings.jsonl").open("w") as findings:
        for name, label, rule in checked:
            if rule.form == "select":
                _begin(label, seconds)
                for row in _evaluate(store, rule):
                    path, evidence, remedy, gap = (
                        _text(row[key]) for key in ("path", "evidence", "remedy", "unchecked")
                    )
                    if gap is not None:
                        unchecked.append((name, gap))
                    elif evidence is None or remedy is None:
                        raise CrateServerError(f"{label} gave a row without ?evidence or ?remedy.")
                    else:
                        print(json.dumps([path, name, evidence, remedy]), file=findings)
    _begin("Saving the inferences", LOAD_SECONDS)
    quads = store.quads_for_pattern(None, None, None, inferred)
    pyoxigraph.serialize(quads, Path(output, "inferred.nq"), RdfFormat.N_QUADS)
    json.dump({"unchecked": unchecked, "targets": _target_counts(store, inferred)}, sys.stdout)


def _checked_rule(label: str, text: str, seconds: float) -> CheckedQuery:
    _begin(label, seconds)
    rule = checked_query(text, label)
    if rule.form != "construct" and not {"evidence", "remedy"} <= set(rule.variables):
        raise UsageError(f"{label} must be a CONSTRUCT, or a SELECT of ?evidence and ?remedy.")
    return rule


def _evaluate(store: Store, checked: CheckedQuery) -> Any:
    # The union would override a FROM in silence.
    is_union = not checked.names_graphs
    return store.query(checked.text, prefixes=PREFIXES, custom_functions=FUNCTIONS, use_default_graph_as_union=is_union)


def _target_counts(store: Store, graph: NamedNode) -> Counter[str]:
    """How many files have a target of each DCMI class."""
    counts: Counter[str] = Counter()
    for link in store.quads_for_pattern(None, CRATE.preservationTarget, None, graph):
        types: list[Quad] = []
        if isinstance(link.object, NamedNode):
            types += store.quads_for_pattern(link.object, RDF.type, None, graph)
        names = (_text(quad.object) or "" for quad in types)
        classes = (name.removeprefix(DCMITYPE.iri) for name in names if name.startswith(DCMITYPE.iri))
        counts[max(classes, key=lambda name: (len(name), name), default="unclassified")] += 1
    return counts


def _text(term: Any) -> str | None:
    return None if term is None else str(getattr(term, "value", term))


def _begin(step: str, seconds: float) -> None:
    _report(step=step, seconds=seconds)
    signal.setitimer(signal.ITIMER_REAL, seconds)


def _report(**facts: object) -> None:
    print(json.dumps(facts), file=sys.stderr, flush=True)


def main() -> None:
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2
    if resource.getrlimit(resource.RLIMIT_DATA)[0] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    task = json.load(sys.stdin)
    tasks: dict[str, Any] = {"check": check, "query": query, "infer": infer}
    try:
        tasks[task.pop("task")](**task)
    except CrateServerError as error:
        _report(error=str(error), is_usage=isinstance(error, UsageError))
        sys.exit(1)
    except (OSError, RuntimeError, ValueError) as error:
        _report(failure=str(error))
        sys.exit(1)


if __name__ == "__main__":
    main()
