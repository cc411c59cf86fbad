"""Making a CRATE of a file or a folder, with no server."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

from crate_server.analysis import Analyser, Changed, Subject
from crate_server.crate import Crate, CrateError, Expression, FileContent, Resource, write_crate
from crate_server.crate.nesting import site_crate
from crate_server.errors import CrateServerError
from crate_server.webcontent.media_types import type_of_file
from crate_server.webcontent.paths import path_of_name

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _MeasuredFile(Subject):
    """A file to pack, as it was when its digest was taken."""

    size: int
    modified: datetime


def files_to_pack(source: Path, *, hidden: bool) -> list[Path]:
    """The regular files of a folder, folder by folder. What is left out gets a warning."""
    if not source.is_dir():
        return [source]
    inside = source.resolve()
    files: list[Path] = []
    pending: list[tuple[Path, tuple[Path, ...]]] = [(source, (inside,))]
    while pending:
        folder, ancestors = pending.pop()
        for path in sorted(folder.iterdir()):
            real = Path(os.path.realpath(path))
            if path.name.startswith(".") and path.name != ".well-known" and not hidden:
                log.warning("%s is hidden and left out; --hidden packs it.", path)
            elif not real.is_relative_to(inside) or real in ancestors:
                log.warning("%s is left out, because the link leaves the folder or loops.", path)
            elif not hidden and path.is_symlink() and any(part[0] == "." for part in real.relative_to(inside).parts):
                log.warning("%s leads to a hidden file and is left out; --hidden packs it.", path)
            elif path.is_dir():
                pending.append((path, (*ancestors, real)))
            elif path.is_file():
                files.append(path)
            else:
                log.warning("%s is left out, because it is no regular file.", path)
    return files


def pack(
    source: Path, files: list[Path], analyser: Analyser, output: IO[bytes], on_file: Callable[[int], None]
) -> None:
    """A file's identifier is its path; a folder becomes one nested CRATE."""
    root = source if source.is_dir() else source.parent

    def crates() -> Iterator[Crate]:
        with closing(analyser.describe_ahead(_measured(path, root) for path in files)) as described:
            for count, (file, descriptions) in enumerate(described, 1):
                if isinstance(descriptions, Changed):
                    raise descriptions
                path = path_of_name(file.path.relative_to(root))
                expression = Expression(file.media_type, FileContent(file.path), file.size, file.sha256)
                yield Crate(path, descriptions, Resource((expression,), path, modified=file.modified))
                on_file(count)

    try:
        write_crate(site_crate("./", crates()) if source.is_dir() else list(crates()).pop(), output)
    except CrateError as error:
        raise CrateServerError(f"{error}; try again.") from None


def _measured(path: Path, root: Path) -> _MeasuredFile:
    with path.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        modified = datetime.fromtimestamp(int(os.fstat(file.fileno()).st_mtime), UTC)
        return _MeasuredFile(path, root, type_of_file(path), sha256, file.tell(), modified)
