"""Checking a WACZ against its own digests, and finding the archives within it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.warc.job_folders import archives_in
from crate_server.spokes.model import InvalidSourceError, Record
from crate_server.spokes.names import inner_name
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import (
    check_digests,
    check_size,
    files_below,
    known_algorithm,
    listed_file,
    record_bytes,
)
from crate_server.spokes.unpacking.zips import unpack_zip

MANIFEST = "datapackage.json"
MANIFEST_DIGEST = "datapackage-digest.json"
MAX_NESTING = 4
_DERIVED = ("indexes/", "pages/", MANIFEST, MANIFEST_DIGEST)
_DESCRIPTIVE = {"title": "title", "description": "description.abstract", "desc": "description.abstract"}


@dataclass
class FoundArchives:
    """The WARC and ARC files of a source by name, its other files, and what could not be checked."""

    files: dict[str, Path] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def is_wacz(folder: Path) -> bool:
    """Other data packages also have a datapackage.json, and that of a WACZ may be damaged."""
    if not (folder / MANIFEST).is_file():
        return False
    with (folder / MANIFEST).open("rb") as manifest:
        if b'"wacz_version"' in manifest.read(2**24):
            return True
    archives = archives_in(files_below(folder, skip_links=True))
    return any(name.lower().endswith(".wacz") or name.startswith("archive/") for name in archives)


def find_archives(folder: Path, scratch: Scratch, *, is_unpacked_wacz: bool) -> FoundArchives:
    """In a job folder or an unpacked WACZ, and in each WACZ within."""
    found = FoundArchives()
    _search(folder, "", found, scratch, 1 if is_unpacked_wacz else 0)
    return found


def manifest_metadata(folder: Path) -> tuple[Record, str | None]:
    """The manifest as a record, and the MODS that its title and description make."""
    data = record_bytes(folder / MANIFEST)
    manifest = _read_json(folder / MANIFEST, MANIFEST)
    stated = manifest | (manifest["metadata"] if isinstance(manifest.get("metadata"), dict) else {})
    known = [
        dublin_core.field(key, stated[name])
        for name, key in _DESCRIPTIVE.items()
        if isinstance(stated.get(name), str) and stated[name].strip()
    ]
    return Record(MANIFEST, "application/json", data), dublin_core.to_mods(known) if known else None


def _search(folder: Path, prefix: str, found: FoundArchives, scratch: Scratch, depth: int) -> None:
    """`depth` counts the WACZ files that the folder was in."""
    if depth > MAX_NESTING:
        raise InvalidSourceError(f"its WACZ files are nested more than {MAX_NESTING} deep")
    files = files_below(folder, skip_links=True)
    archives = archives_in(files)
    has_manifest = depth > 0
    if has_manifest:
        found.warnings += _check(files, archives, prefix)
    found.others += [
        prefix + name for name in files if name not in archives and not (has_manifest and name.startswith(_DERIVED))
    ]
    for name, file in archives.items():
        if not name.lower().endswith(".wacz"):
            found.files[prefix + name] = file
            continue
        inner = scratch.new_folder()
        try:
            unpack_zip(file, inner, scratch.limit)
        except InvalidSourceError as error:
            raise InvalidSourceError(f"in {prefix}{name}, {error}") from None
        scratch.spend(sum(unpacked.stat().st_size for unpacked in files_below(inner).values()))
        _search(inner, f"{prefix}{name}/", found, scratch, depth + 1)


def _check(files: dict[str, Path], archives: dict[str, Path], prefix: str) -> Iterator[str]:
    """Raises InvalidSourceError for a digest that fails, and yields a sentence for what has none."""
    where = prefix + MANIFEST
    if MANIFEST not in files:
        raise InvalidSourceError(f"{where} is missing; to read its archives unchecked, unzip it and pass --format warc")
    if MANIFEST_DIGEST in files:
        seal = _read_json(files[MANIFEST_DIGEST], prefix + MANIFEST_DIGEST)
        check_digests(files[MANIFEST], _digests(seal), where, prefix + MANIFEST_DIGEST)
        if seal.get("signedData"):
            yield f"The signature in {prefix}{MANIFEST_DIGEST} was not checked."
    resources = _read_json(files[MANIFEST], where).get("resources", [])
    if not (isinstance(resources, list) and all(isinstance(resource, dict) for resource in resources)):
        raise InvalidSourceError(f"{where} has no list of resources")
    checked = set()
    for resource in resources:
        name = inner_name(str(resource.get("path", "")), where)
        file = listed_file(files, name, where)
        stated = resource | (resource["stats"] if isinstance(resource.get("stats"), dict) else {})  # WACZ 1.0
        check_size(file, stated.get("bytes"), prefix + name, where)
        check_digests(file, digests := _digests(stated), prefix + name, where)
        checked.update([name] if digests else [])
    yield from (
        f"{where} has no digest for {name}, so only its records' own were checked."
        for name in archives
        if name not in checked
    )


def _digests(stated: dict[str, Any]) -> dict[str, str]:
    """A data package's bare hash is MD5, but early WACZ writers meant SHA-256."""
    name, _, value = str(stated.get("hash") or "").rpartition(":")
    algorithm = known_algorithm(name or str(stated.get("hashing") or ("md5" if len(value) == 32 else "sha256")))
    return {algorithm: value} if algorithm and value else {}


def _read_json(file: Path, name: str) -> dict[str, Any]:
    try:
        value = json.loads(record_bytes(file))
    except (ValueError, RecursionError) as error:
        raise InvalidSourceError(f"{name} is not JSON ({error})") from None
    if not isinstance(value, dict):
        raise InvalidSourceError(f"{name} is no JSON object")
    return value
