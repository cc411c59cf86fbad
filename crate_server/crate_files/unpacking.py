"""Reading a CRATE file, and writing its resources out as files."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from urllib.parse import urljoin

from crate_server.crate import Content, Crate, CrateError, Expression, FileContent, Reference, iter_crates
from crate_server.crate.spool import discard
from crate_server.errors import CrateServerError
from crate_server.storage.digests import sha256_of
from crate_server.storage.safe_names import open_destination, warn_if_renamed
from crate_server.webcontent.paths import canonical_path, name_segments, path_of_url


@dataclass
class Unpacked:
    """The result of unpacking. `references` has, for each file that was not written, the address of its content."""

    files: int = 0
    references: dict[str, str] = field(default_factory=dict)


def read_file(source: Path, spool_dir: Path) -> Iterator[tuple[int, Crate]]:
    """Each CRATE with its depth. Its spooled content lasts until the next one is asked for."""
    try:
        with source.open("rb") as stream:
            for depth, crate in iter_crates(stream, spool_dir):
                yield depth, crate
                if crate.resource:
                    discard(*crate.resource.expressions)
    except CrateError as error:
        raise CrateServerError(f"Cannot read {source} as a CRATE: {error}.") from None


def unpack(source: Path, destination: Path) -> Unpacked:
    """Each file is checked before it is written. Nothing is fetched from the network."""
    result = Unpacked()
    try:
        _unpack_into(source, destination, result)
    except CrateServerError as error:
        if not result.files:
            raise
        raise CrateServerError(f"{error} The files before that point are sound, and stay in {destination}.") from None
    return result


def _unpack_into(source: Path, destination: Path, result: Unpacked) -> None:
    planner = open_destination(destination)
    with tempfile.TemporaryDirectory(dir=destination) as spool_dir:
        for _, crate in read_file(source, Path(spool_dir)):
            if crate.resource is None:
                continue
            for number, expression in enumerate(crate.resource.expressions, 1):
                path = _path_of(crate) + (f".expression-{number}" if number > 1 else "")
                content = expression.content
                if isinstance(content, Reference):
                    content = local_content(source, content, expression) or content
                if isinstance(content, Reference):
                    result.references[path] = content.href
                    continue
                name = planner.assign(path)
                warn_if_renamed(path, name)
                write_file(destination / name, content.chunks(), crate.resource.modified)
                result.files += 1


def _path_of(crate: Crate) -> str:
    assert crate.resource is not None
    if crate.resource.path is not None:
        return canonical_path(crate.resource.path)
    url = crate.resource.url or crate.identifier
    with suppress(ValueError):
        if (path := path_of_url(url, urljoin(url, "/"))) is not None:
            return path
    return canonical_path(crate.identifier)


def local_content(source: Path, reference: Reference, expression: Expression) -> Content | None:
    """A relative reference is followed only to a file with the stated digest, so it can disclose nothing."""
    name = b"/".join(name_segments(reference.href))
    if expression.sha256 is None or name.startswith(b"/") or b"\0" in name:
        return None
    path = source.parent / os.fsdecode(name)
    if not os.path.isfile(path):
        return None
    return FileContent(path) if sha256_of(path) == expression.sha256 else None


def write_file(target: Path, chunks: Iterable[bytes], modified: datetime | None) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("xb") as file:
        file.writelines(chunks)
    if modified:
        os.utime(target, (modified.timestamp(),) * 2)
