"""Giving a snapshot back as the site's files."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from crate_server.crate.times import parse_time
from crate_server.errors import CrateServerError
from crate_server.hub.model import StoredFile
from crate_server.storage.safe_names import open_destination, plan_names, warn_if_renamed


def write_files(
    paths: Sequence[str], files: Iterable[StoredFile], read: Callable[[StoredFile], Iterable[bytes]], destination: Path
) -> int:
    """A damaged file is left out and reported at the end, so that it costs no other."""
    names = plan_names(paths, open_destination(destination))
    damaged: list[CrateServerError] = []
    for file in files:
        target = destination / names[file.path]
        warn_if_renamed(file.path, names[file.path])
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with target.open("xb") as output:
                output.writelines(read(file))
        except CrateServerError as error:
            target.unlink()
            damaged.append(error)
            continue
        if file.modified:
            os.utime(target, (parse_time(file.modified).timestamp(),) * 2)
    if damaged:
        raise CrateServerError(f"{len(damaged)} of {len(paths)} files were left out. {damaged[0]}")
    return len(paths)
