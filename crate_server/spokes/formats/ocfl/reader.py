"""Finding and reading OCFL 1.0 and 1.1 objects, alone or in a storage root of any layout."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from crate_server.spokes.formats.ocfl.faults import Faults, refusal
from crate_server.spokes.formats.ocfl.inventory import ALGORITHMS, SPEC_VERSIONS, VERSION_NAME
from crate_server.spokes.formats.ocfl.objects import DECLARATION, EXTENSIONS, OcflObject, read_object
from crate_server.spokes.formats.ocfl.writer import INVENTORY
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.names import some_names

_ROOT_MARKS = tuple(f"0=ocfl_{version}" for version in SPEC_VERSIONS)
_ROOT_FILE = re.compile(r"0=ocfl_1\.[01]|ocfl_.+|\d{4}-.+\.(md|txt|html)")
"""A storage root's declaration and layout, and its copies of the specification and its extensions."""


def is_ocfl(folder: Path) -> bool:
    return _is_object(folder) or _is_root(folder)


def object_folders(source: Path) -> Iterator[Path]:
    return (folder for folder, files in _walk(source) if files is None)


def read_objects(source: Path) -> Iterator[OcflObject]:
    """What is amiss with a storage root itself is among the warnings of its first object."""
    folders = list(object_folders(source))
    warnings = _root_warnings(source)
    if not folders:
        raise refusal("E003", f"it holds no object, as no folder has {DECLARATION}{SPEC_VERSIONS[-1]} or an inventory")
    for folder in folders:
        try:
            found = read_object(folder)
        except InvalidSourceError as error:
            where = "" if folder == source else f"in {folder.relative_to(source)}, "
            raise InvalidSourceError(f"{where}{error}") from None
        yield replace(found, warnings=(*warnings, *found.warnings))
        warnings = ()


def _is_root(folder: Path) -> bool:
    return any((folder / mark).is_file() for mark in _ROOT_MARKS)


def _is_object(folder: Path) -> bool:
    """Also one that has lost its declaration or its inventory, so that it is refused."""
    if not folder.is_dir() or _is_root(folder):
        return False
    names = os.listdir(folder)
    if any(name.startswith(DECLARATION) for name in names):
        return True
    versions = (folder / name for name in names if VERSION_NAME.fullmatch(name))
    # A folder such as v1 may also be a whole object, if it has a declaration.
    places = (folder, *(version for version in versions if not any(version.glob(f"{DECLARATION}*"))))
    return any((place / f"{INVENTORY}.{algorithm}").is_file() for place in places for algorithm in ALGORITHMS)


def _walk(source: Path) -> Iterator[tuple[Path, list[str] | None]]:
    """Each object with None, and each other folder with its files."""
    for parent, folders, files in os.walk(source):
        folder = Path(parent)
        if _is_object(folder):
            folders.clear()
            yield folder, None
            continue
        # Programs assemble unfinished objects among the storage root's extensions.
        skipped = EXTENSIONS if folder == source and _is_root(source) else None
        folders[:] = sorted(name for name in folders if name != skipped)
        yield folder, sorted(files)


def _root_warnings(source: Path) -> tuple[str, ...]:
    faults = Faults()
    loose = []
    for folder, files in _walk(source):
        place = folder.relative_to(source)
        for name in files or ():
            if any(map(VERSION_NAME.fullmatch, place.parts)):
                raise refusal("E003, E063", f"{place / name} is in an object that has no declaration or inventory")
            if place.parts:
                faults.add("E072", f"{place / name} is in no object, and was left out")
            elif not _ROOT_FILE.fullmatch(name):
                loose.append(name)
    if not (_is_root(source) or _is_object(source)):
        faults.add("E069", f"the storage root has no {_ROOT_MARKS[-1]}")
    notes = [f"Left out, as they are in the storage root but in no object: {some_names(loose)}."] if loose else []
    return (*faults.sentences(), *notes)
