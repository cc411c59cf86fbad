"""Giving a snapshot back as the site's files."""

import os
from pathlib import Path

from crate_server.crate.xml_text import parse_time
from crate_server.errors import CrateServerError
from crate_server.hub.snapshot import Snapshot
from crate_server.storage.safe_names import open_destination, plan_names, warn_if_renamed


def checkout(snapshot: Snapshot, destination: Path) -> int:
    """A damaged file is left out and reported at the end, so that it costs no other."""
    snapshot.index.check_count(snapshot.summary)
    paths = snapshot.paths()
    names = plan_names(paths, open_destination(destination))
    damaged: list[CrateServerError] = []
    for file in snapshot.files():
        target = destination / names[file.path]
        warn_if_renamed(file.path, names[file.path])
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with target.open("xb") as output:
                output.writelines(snapshot.package.read(file))
        except CrateServerError as error:
            target.unlink()
            damaged.append(error)
            continue
        if file.modified:
            os.utime(target, (parse_time(file.modified).timestamp(),) * 2)
    if damaged:
        raise CrateServerError(f"{len(damaged)} of {len(paths)} files were left out. {damaged[0]}")
    return len(paths)
