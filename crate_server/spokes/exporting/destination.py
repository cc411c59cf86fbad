"""An export's destination, where it appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crate_server.errors import UsageError
from crate_server.hub import Hub, Package
from crate_server.spokes.outputs import FolderOutput, Output, open_archive
from crate_server.storage import durable
from crate_server.storage.scratch import scratch_folder


@contextmanager
def export_destination(hub: Hub, package: Package, destination: Path | str, *, force: bool) -> "Iterator[Destination]":
    target = Path(os.path.abspath(destination))
    _check_destination(target, hub, package, force)
    home = next(folder for folder in target.parents if folder.exists())  # A refusal must leave no new folder.
    with scratch_folder(home) as scratch:
        yield Destination(hub, package, target, scratch, force=force)


class Destination:
    """An export in the making, in a `scratch` folder beside its target."""

    def __init__(self, hub: Hub, package: Package, target: Path, scratch: Path, *, force: bool) -> None:
        self.scratch = scratch
        self._hub = hub
        self._package = package
        self._target = target
        self._force = force
        self._made = scratch / "made"

    @contextmanager
    def output(self, name: str, ending: str | None) -> Iterator[Output]:
        """With an `ending`, the format writes the one file `name + ending`."""
        if archive := open_archive(self._target, self._made, name):
            with archive as output:
                yield output
        else:
            yield FolderOutput(self._made)
            self._made = self._made / (name + ending) if ending else self._made
        if self._made.is_dir():
            durable.flush_trees(self._made.parent, [self._made.name])
        else:
            durable.flush(self._made)

    def put_in_place(self) -> None:
        _check_destination(self._target, self._hub, self._package, self._force)
        self._target.parent.mkdir(parents=True, exist_ok=True)
        _put_in_place(self._made, self._target, self.scratch / "replaced")


def _check_destination(target: Path, hub: Hub, package: Package, force: bool) -> None:
    place = target.parent.resolve() / target.name
    home = hub.folder.resolve()
    is_within_hub = any(place.is_relative_to(home / part) for part in ("packages", "work", "hub.toml"))
    # The workbench keeps its downloads in the cache, where a withdrawal destroys them.
    is_cached = package.cache_dir is not None and package.cache_dir.resolve() in place.parents
    is_store = home / "repositories" in (place, place.parent)
    if home.is_relative_to(place) or is_store or (is_within_hub and not is_cached):
        raise UsageError(f"{target} would replace the hub or part of it; name a destination elsewhere.")
    if Path.cwd().is_relative_to(place):
        raise UsageError(f"{target} holds the working folder, so it cannot be replaced; name a new destination.")
    is_empty_folder = target.is_dir() and not target.is_symlink() and not any(target.iterdir())
    if os.path.lexists(target) and not (force or is_empty_folder):
        raise UsageError(f"{target} is already there; name another, or pass --force to replace it.")


def _put_in_place(made: Path, target: Path, aside: Path) -> None:
    """A file replaces a file in one step. Anything else is set aside first, and comes back if the move fails."""
    if os.path.lexists(target) and (made.is_dir() or target.is_dir()):
        os.rename(target, aside)
    try:
        durable.move(made, target)
    except BaseException:
        if os.path.lexists(aside) and not os.path.lexists(target):
            os.rename(aside, target)
        raise
