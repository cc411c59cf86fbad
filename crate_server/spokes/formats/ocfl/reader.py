"""Reading and checking OCFL 1.0 and 1.1 objects, alone or in a storage root of any layout."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crate_server.spokes import sources
from crate_server.spokes.formats.ocfl.writer import INVENTORY
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Record

_OBJECT_MARKS = ("0=ocfl_object_1.1", "0=ocfl_object_1.0")
_ALGORITHMS = ("sha512", "sha256")
_ROOT_MARKS = ("0=ocfl_1.1", "0=ocfl_1.0")
_VERSION_INVENTORY = re.compile(rf"(v\d+/)?{re.escape(INVENTORY)}")


@dataclass(frozen=True)
class OcflObject:
    """An object that passed its checks. `versions` has each state, oldest first, by logical path."""

    folder: Path
    identifier: str
    versions: list[dict[str, IncomingFile]]
    inventory: Record


def is_ocfl(folder: Path) -> bool:
    return _is_object(folder) or any((folder / mark).is_file() for mark in _ROOT_MARKS)


def object_folders(source: Path) -> Iterator[Path]:
    for parent, folders, _ in os.walk(source):
        folders.sort()
        if _is_object(Path(parent)):
            folders.clear()
            yield Path(parent)


def read_objects(source: Path) -> Iterator[OcflObject]:
    for folder in object_folders(source):
        try:
            yield _read_object(folder)
        except InvalidSourceError as error:
            where = "" if folder == source else f"in {folder.relative_to(source)}, "
            raise InvalidSourceError(f"{where}{error}") from None


def _is_object(folder: Path) -> bool:
    """Also one that has lost its declaration or its inventory, so that it is refused."""
    has_inventory = any((folder / f"{INVENTORY}.{algorithm}").is_file() for algorithm in _ALGORITHMS)
    return has_inventory or any((folder / mark).is_file() for mark in _OBJECT_MARKS)


def _read_object(folder: Path) -> OcflObject:
    files = sources.files_below(folder)
    for name in (next((mark for mark in _OBJECT_MARKS if mark in files), _OBJECT_MARKS[0]), INVENTORY):
        if name not in files:
            raise InvalidSourceError(f"{name} is missing")
    for name in filter(_VERSION_INVENTORY.fullmatch, files):
        _check_sidecar(files, name)
    data = sources.record_bytes(files[INVENTORY])
    try:
        inventory = json.loads(data)
        content = _checked_content(inventory, files)
        names = sorted(inventory["versions"], key=lambda name: int(name[1:]))
        if [int(name[1:]) for name in names] != list(range(1, len(names) + 1)) or names[-1] != inventory["head"]:
            raise InvalidSourceError(f"the versions in {INVENTORY} do not run from the first to its head")
        versions = [_state(inventory["versions"][name]["state"], content) for name in names]
        return OcflObject(folder, str(inventory["id"]), versions, Record(INVENTORY, "application/json", data, False))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InvalidSourceError(f"{INVENTORY} is not an OCFL inventory ({str(error)[:200]})") from None


def _check_sidecar(files: Mapping[str, Path], name: str) -> None:
    algorithm = next((kind for kind in _ALGORITHMS if f"{name}.{kind}" in files), None)
    if algorithm is None:
        raise InvalidSourceError(f"{name} has no file with its digest")
    stated = sources.record_bytes(files[f"{name}.{algorithm}"]).decode(errors="replace").split()
    sources.check_digests(files[name], {algorithm: "".join(stated[:1])}, name, f"{name}.{algorithm}")


def _checked_content(inventory: Mapping[str, Any], files: Mapping[str, Path]) -> dict[str, IncomingFile]:
    """A file for each digest."""
    algorithm = inventory["digestAlgorithm"]
    if algorithm not in _ALGORITHMS:
        raise InvalidSourceError(f"{INVENTORY} has the digest algorithm {str(algorithm)[:40]}, not sha512 or sha256")
    stated: dict[str, dict[str, str]] = defaultdict(dict)
    content = {}
    for kind, table in (*(inventory.get("fixity") or {}).items(), (algorithm, inventory["manifest"])):
        if not (known := sources.known_algorithm(kind)):
            continue
        for digest, locations in table.items():
            for name in (sources.inner_name(location, INVENTORY) for location in locations):
                stated[name][known] = digest
                content[digest.lower()] = IncomingFile(sources.listed_file(files, name, INVENTORY))
    stored = re.compile(rf"v\d+/{re.escape(inventory.get('contentDirectory', 'content'))}/")
    for name in filter(stored.match, files):
        if algorithm not in stated.get(name, ()):
            raise InvalidSourceError(f"{name} is not listed in {INVENTORY}")
    for name, digests in stated.items():
        sources.check_digests(files[name], digests, name, INVENTORY)
    return content


def _state(state: Mapping[str, list[str]], content: Mapping[str, IncomingFile]) -> dict[str, IncomingFile]:
    files = {}
    for digest, paths in state.items():
        for name in (sources.inner_name(path.encode("utf-8", "replace").decode(), INVENTORY) for path in paths):
            if digest.lower() not in content or name in files:
                raise InvalidSourceError(f"{INVENTORY} has no content for {name}, or lists it twice")
            files[name] = content[digest.lower()]
    return files
