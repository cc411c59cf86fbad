"""A site as one CRATE, nested like its folders."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from crate_server.crate.model import Crate

MAX_FOLDER_DEPTH = 100
"""Deeper folders share their ancestor's CRATE, so that readers' limits on nesting hold."""


def site_crate(identifier: str, files: Iterable[Crate]) -> Crate:
    """`files` come folder by folder, and are taken one at a time as the CRATE is written."""
    return Crate(identifier, children=_nested(identifier.removesuffix("/") + "/", files, 0))


def _nested(prefix: str, files: Iterable[Crate], depth: int) -> Iterator[Crate]:
    def folder_of(file: Crate) -> str | None:
        path = (file.resource and file.resource.path) or ""
        folders = path.partition("?")[0].split("/")[:-1]
        return folders[depth] if depth < min(len(folders), MAX_FOLDER_DEPTH) else None

    for folder, members in groupby(files, folder_of):
        if folder is None:
            yield from members
        else:
            yield Crate(f"{prefix}{folder}/", children=_nested(f"{prefix}{folder}/", members, depth + 1))
