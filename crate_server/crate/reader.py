"""Reading CRATE documents."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import IO

from crate_server.crate.builder import CrateBuilder
from crate_server.crate.model import Crate, CrateError
from crate_server.crate.xml_stream import StreamParser, blocks


def iter_crates(source: IO[bytes] | Iterable[bytes], spool_dir: Path) -> Iterator[tuple[int, Crate]]:
    """Each CRATE of a document with its depth, parents first and without `children`, so memory stays flat.

    Content over 1 MiB is left as a file in `spool_dir`, which the caller owns. Raises CrateError.
    """
    with closing(CrateBuilder(spool_dir)) as builder:
        parser = StreamParser(builder)
        for block in blocks(source):
            parser.feed(block)
            yield from _finished_crates(builder)
        parser.close()
        yield from _finished_crates(builder)


def read_crate(source: IO[bytes] | Iterable[bytes], spool_dir: Path) -> Crate:
    """The whole tree of a document. For a large site, `iter_crates` needs less memory."""
    families: list[tuple[Crate, list[Crate]]] = [(Crate(""), [])]

    def close_below(depth: int) -> None:
        while len(families) > depth + 1:
            crate, children = families.pop()
            families[-1][1].append(replace(crate, children=tuple(children)))

    for depth, crate in iter_crates(source, spool_dir):
        close_below(depth)
        families.append((crate, []))
    close_below(0)
    return families[0][1][0]


def _finished_crates(builder: CrateBuilder) -> Iterator[tuple[int, Crate]]:
    while builder.ready:
        parsed = builder.ready.popleft()
        if parsed.fault:
            raise CrateError(f"the CRATE of {parsed.crate.identifier[:200]!r} is unusable because {parsed.fault}")
        yield parsed.depth, parsed.crate
