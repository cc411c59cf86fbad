"""Reading one OCFL inventory, and the rules that it can break by itself."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from crate_server.spokes import sources
from crate_server.spokes.formats.ocfl.faults import Faults, refusal
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.names import inner_name

ALGORITHMS = ("sha512", "sha256")
SPEC_VERSIONS = ("1.0", "1.1")
VERSION_NAME = re.compile(r"v[0-9]{1,18}")
_TYPES = {f"https://ocfl.io/{version}/spec/#inventory": version for version in SPEC_VERSIONS}
_KEYS = {"id", "type", "digestAlgorithm", "head", "contentDirectory", "manifest", "versions", "fixity"}
_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:.+")
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.IGNORECASE)


@dataclass(frozen=True)
class Inventory:
    """An inventory whose outline is sound. `name` is its path in the object, and `blocks` its versions in order."""

    name: str
    fields: Mapping[str, Any]
    blocks: Mapping[str, Mapping[str, Any]]

    @property
    def algorithm(self) -> str:
        return str(self.fields["digestAlgorithm"])

    @property
    def head(self) -> str:
        return str(self.fields["head"])

    @property
    def content_directory(self) -> str:
        return str(self.fields.get("contentDirectory", "content"))

    @property
    def spec_version(self) -> str | None:
        return _TYPES.get(str(self.fields.get("type")))

    def manifest(self, faults: Faults) -> dict[str, str]:
        """The digest of each content path."""
        digests: dict[str, str] = {}
        for path, digest in self._paths(self.fields["manifest"], "the manifest", "E092", "E096", faults):
            if path in digests:
                faults.add("E101", f"the manifest of {self.name} lists {path} twice")
            if digests.setdefault(path, digest) != digest:
                raise refusal("E101", f"the manifest of {self.name} gives {path} two digests")
        return digests

    def fixity(self, faults: Faults) -> Iterator[tuple[str, str, str]]:
        """Each further digest, as an algorithm, a content path and its value."""
        tables = self.fields.get("fixity", {})
        if not isinstance(tables, dict):
            faults.add("E111", f"the fixity block of {self.name} is not an object, and was not checked")
            return
        for kind, table in tables.items():
            if not (algorithm := sources.known_algorithm(kind)):
                faults.add("E028", f"the {kind[:40]} fixity values were not checked, as that algorithm is not known")
                continue
            for path, digest in self._paths(table, f"the {kind} fixity block", "E057", "E097", faults):
                yield algorithm, path, digest

    def state(self, version: str, faults: Faults) -> dict[str, str]:
        """The digest of each logical path."""
        where = f"the state of {version} in {self.name}"
        digests: dict[str, str] = {}
        for digest, written in _pairs(self.blocks[version].get("state"), where, "E050"):
            path = _plain_path(written, where, ("E053", "E052"), faults)
            if path in digests:
                raise refusal("E095", f"{where} lists {path} twice")
            digests[path] = digest.lower()
        for folder in {path.rpartition("/")[0] for path in digests}:
            while folder and folder not in digests:
                folder = folder.rpartition("/")[0]
            if folder:
                raise refusal("E095", f"{where} has {folder} as both a file and a folder")
        return digests

    def _paths(self, table: Any, part: str, shape: str, twice: str, faults: Faults) -> Iterator[tuple[str, str]]:
        where = f"{part} of {self.name}"
        for digest, written in _pairs(table, where, shape):
            yield _plain_path(written, where, ("E100", "E099"), faults), digest.lower()
        if len({digest.lower() for digest in table}) < len(table):
            faults.add(twice, f"{where} has a digest twice, in upper and lower case")


def read_inventory(files: Mapping[str, Path], name: str, faults: Faults) -> Inventory:
    fields = _parsed(sources.record_bytes(files[name]), name)
    _check_sidecar(files, name, fields.get("digestAlgorithm"), faults)
    if not (isinstance(fields.get("versions"), dict) and fields["versions"]):
        raise refusal("E008" if "versions" in fields else "E041", f"{name} has no versions")
    for key, code in (("id", "E036"), ("head", "E036"), ("digestAlgorithm", "E036"), ("manifest", "E041")):
        if key not in fields:
            raise refusal(code, f"{name} has no {key}")
    if fields["digestAlgorithm"] not in ALGORITHMS:
        algorithm = str(fields["digestAlgorithm"])[:40]
        raise refusal("E025", f"{name} has the digest algorithm {algorithm}, not sha512 or sha256")
    if not isinstance(fields["manifest"], dict):
        raise refusal("E106", f"the manifest of {name} is not an object")
    return Inventory(name, fields, _ordered_versions(fields, name))


def check_description(inventory: Inventory, faults: Faults) -> None:
    """The rules for what an inventory says beside its digests and paths."""
    name = inventory.name
    fields = inventory.fields
    if inventory.spec_version is None:
        faults.add("E038" if "type" in fields else "E036", f"{name} does not have the type of OCFL 1.0 or 1.1")
    if not (isinstance(fields["id"], str) and fields["id"]):
        faults.add("E037", f"the id in {name} is empty or not text")
    elif not _URI.match(fields["id"]):
        faults.add("W005", f"the id {fields['id'][:200]} is not a URI")
    for key in sorted(fields.keys() - _KEYS):
        faults.add("E102", f"{name} has the unknown key {key[:40]}")
    directory = fields.get("contentDirectory", "content")
    if directory in (".", ".."):
        faults.add("E018", f"the contentDirectory of {name} is {directory}")
    elif not (isinstance(directory, str) and directory) or "/" in directory:
        faults.add("E017", f"the contentDirectory of {name} is not the name of one folder")
    _check_padding(list(inventory.blocks), faults)
    for version, block in inventory.blocks.items():
        _check_version(version, block, faults)


def _parsed(data: bytes, name: str) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):  # One of the two would be lost.
            [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise refusal("E033", f"{name} has the key {key[:200]} twice")
        return table

    try:
        fields = json.loads(data, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise refusal("E033", f"{name} is cut off or not JSON, at line {error.lineno}") from None
    except (ValueError, RecursionError):
        raise refusal("E033", f"{name} is not JSON in UTF-8, or is nested too deeply") from None
    if not isinstance(fields, dict):
        raise refusal("E033", f"{name} is not a JSON object")
    return fields


def _check_sidecar(files: Mapping[str, Path], name: str, wanted: object, faults: Faults) -> None:
    algorithms = [algorithm for algorithm in ALGORITHMS if f"{name}.{algorithm}" in files]
    if wanted in ALGORITHMS and not algorithms:
        raise refusal("E058", f"{name} has no file with its digest")
    for algorithm in algorithms:
        sidecar = f"{name}.{algorithm}"
        words = sources.record_bytes(files[sidecar]).decode("utf-8-sig", "replace").split()
        is_well_formed = words[1:] == [name.rpartition("/")[2]]
        try:
            sources.check_digests(files[name], {algorithm: "".join(words[:1])}, name, sidecar)
        except InvalidSourceError as error:
            raise refusal("E060" if is_well_formed else "E060, E061", str(error)) from None
        if not is_well_formed:
            faults.add("E061", f"{sidecar} is not a digest and the inventory's name")
        if algorithm != wanted:
            faults.add("E059", f"{sidecar} is not of the inventory's own algorithm")
    if wanted == "sha256":
        faults.add("W004", f"{name} uses sha256 rather than sha512")


def _ordered_versions(fields: Mapping[str, Any], name: str) -> dict[str, Mapping[str, Any]]:
    versions = fields["versions"]
    for version, block in versions.items():
        if not VERSION_NAME.fullmatch(version):
            raise refusal("E001, E104", f"{name} has a version named {version[:40]}, which is not v and a number")
        if not isinstance(block, dict):
            raise refusal("E047", f"{version} in {name} is not an object")
    ordered = sorted(versions, key=lambda version: int(version[1:]))
    for number, version in enumerate(ordered, 1):
        if int(version[1:]) != number:
            raise refusal("E009" if number == 1 else "E010", f"{name} has {version} where version {number} should be")
    if fields["head"] != ordered[-1]:
        head = json.dumps(fields["head"])[:40]
        raise refusal("E040", f"{name} has the head {head}, but its last version is {ordered[-1]}")
    return {version: versions[version] for version in ordered}


def _pairs(table: Any, where: str, code: str) -> Iterator[tuple[str, str]]:
    if not isinstance(table, dict):
        raise refusal(code, f"{where} is missing or not an object")
    for digest, paths in table.items():
        if not (isinstance(paths, list) and paths and all(isinstance(path, str) for path in paths)):
            raise refusal(code, f"{where} has no list of paths for the digest {digest[:16]}…")
        yield from ((digest, path) for path in paths)


def _plain_path(written: str, where: str, codes: tuple[str, str], faults: Faults) -> str:
    """`codes` are those for a slash at either end, and for a segment that is empty or dots."""
    code = codes[0] if written.startswith("/") or written.endswith("/") else codes[1]
    text = written.encode("utf-8", "replace").decode()
    try:
        path = inner_name(text, where)
    except InvalidSourceError as error:
        raise refusal(code, str(error)) from None
    if text != written or not {"", "."}.isdisjoint(written.split("/")):
        faults.add(code, f"{written} in {where} was read as {path}")
    return path


def _check_padding(versions: list[str], faults: Faults) -> None:
    width = len(versions[0]) - 1
    if width > 1:
        faults.add("W001", "the version numbers are padded with zeros")
    for number, version in enumerate(versions, 1):
        if version != f"v{number:0{width}}":
            faults.add("E012", f"{version} is not padded as {versions[0]} is")
        elif width > 1 and not version.startswith("v0"):
            faults.add("E011", f"{version} is past the last number that its padding allows")


def _check_version(version: str, block: Mapping[str, Any], faults: Faults) -> None:
    if "created" not in block:
        faults.add("E048", f"{version} has no time of creation")
    elif not _is_time(block["created"]):
        faults.add("E049", f"the time of {version} is not a date and time with seconds and a zone")
    if absent := [key for key in ("message", "user") if key not in block]:
        faults.add("W007", f"{version} has no {' or '.join(absent)}")
    if not isinstance(block.get("message", ""), str):
        faults.add("E094", f"the message of {version} is not text")
    if "user" not in block:
        return
    user = block["user"]
    if not (isinstance(user, dict) and isinstance(user.get("name"), str)):
        faults.add("E054", f"the user of {version} has no name")
    elif "address" not in user:
        faults.add("W008", f"the user of {version} has no address")
    elif not _URI.match(str(user["address"])):
        faults.add("W009", f"the address of the user of {version} is not a URI")


def _is_time(value: object) -> bool:
    if not (isinstance(value, str) and _TIME.fullmatch(value)):
        return False
    try:
        datetime.fromisoformat(value.upper().replace("59:60", "59:59"))  # A leap second is allowed.
    except ValueError:
        return False
    return True
