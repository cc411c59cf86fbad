"""Writing packages as Turtle or N-Quads."""

from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import pyoxigraph
from pyoxigraph import Quad, RdfFormat

from crate_server.linked_data.inference import Rule, infer
from crate_server.linked_data.selection import Selection
from crate_server.linked_data.statements import statements
from crate_server.linked_data.vocabulary import PREFIXES

MERGED = "Turtle has no graphs, so it does not show which tool or record made a statement; --format nquads does."


def with_inferences(selection: Selection, rules: Sequence[Rule]) -> Iterator[Quad]:
    """A package's statements, then those that the rules add, if there are any rules."""
    yield from statements(selection)
    if rules:
        # In a selection of its own, so that nothing is warned of twice.
        with infer(Selection(selection.snapshot, allow_restricted=selection.allow_restricted), rules) as inference:
            yield from inference.statements()


def write_nquads(quads: Iterable[Quad], output: IO[bytes]) -> None:
    pyoxigraph.serialize(quads, output, RdfFormat.N_QUADS)


def write_turtle(quads: Iterable[Quad], output: IO[bytes]) -> None:
    output.write(f"# {MERGED}\n".encode())
    pyoxigraph.serialize((quad.triple for quad in quads), output, RdfFormat.TURTLE, prefixes=PREFIXES)
