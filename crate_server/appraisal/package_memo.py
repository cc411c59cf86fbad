"""Remembering in memory what was worked out about a package, since some pages ask about every one."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from crate_server.hub import Hub, Package, layout

_T = TypeVar("_T")
_remembered: dict[tuple[Path, object], tuple[object, Any]] = {}


def remembered(hub: Hub, name: str, compute: Callable[..., _T], *arguments: object) -> _T:
    """`compute(package, *arguments)`, called again only after a commit, an event or a change of the arguments."""
    folder = hub.package_folder(name)
    version = (arguments, package_version(folder))
    known_version, value = _remembered.get((folder, compute), (None, None))
    if known_version != version:
        with closing(hub.package(name)) as package:
            value = compute(package, *arguments)
        _remembered[folder, compute] = version, value
    result: _T = value
    return result


def site_url_of(hub: Hub, name: str) -> str | None:
    return remembered(hub, name, _site_url)


def package_version(folder: Path) -> object:
    return tuple(map(file_version, (folder, folder / layout.MASTER, folder / layout.EVENTS)))


def file_version(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return None
    return path.name, status.st_ino, status.st_size, status.st_ctime_ns


def _site_url(package: Package) -> str | None:
    return package.current.head.site_url
