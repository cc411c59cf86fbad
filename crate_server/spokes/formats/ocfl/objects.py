"""Reading one OCFL object: its files against its inventory, and that against the inventories of its versions."""

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from crate_server.crate import FileContent
from crate_server.spokes import sources
from crate_server.spokes.formats.ocfl.faults import Faults, refusal
from crate_server.spokes.formats.ocfl.inventory import (
    ALGORITHMS,
    SPEC_VERSIONS,
    VERSION_NAME,
    Inventory,
    check_description,
    read_inventory,
)
from crate_server.spokes.formats.ocfl.writer import INVENTORY
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Record
from crate_server.spokes.names import some_names
from crate_server.storage.digests import sha256_of
from crate_server.webcontent.media_types import UNKNOWN_TYPE, read_name

DECLARATION = "0=ocfl_object_"
EXTENSIONS = "extensions"
_LOGS = "logs"
_MUTABLE_HEAD = f"{EXTENSIONS}/0005-mutable-head/head"
_INVENTORY_FILES = (INVENTORY, *(f"{INVENTORY}.{algorithm}" for algorithm in ALGORITHMS))


@dataclass(frozen=True)
class OcflObject:
    """An object that passed its checks. `versions` has each state, oldest first, by logical path."""

    folder: Path
    identifier: str
    versions: list[dict[str, IncomingFile]]
    inventory: Record
    extras: tuple[Record, ...]
    """The files in `logs` and `extensions`."""
    warnings: tuple[str, ...]


def read_object(folder: Path) -> OcflObject:
    """Raises InvalidSourceError for what endangers content or history."""
    faults = Faults()
    try:
        return _ObjectReader(folder, faults).read()
    except InvalidSourceError as error:
        if not faults.errors():
            raise
        raise InvalidSourceError(f"{error}, and it also breaks {', '.join(faults.errors())}") from None


class _ObjectReader:
    """Collects what every inventory says of each file, so that the file is read once."""

    def __init__(self, folder: Path, faults: Faults) -> None:
        self._folder = folder
        self._files = sources.files_below(folder)
        self._faults = faults
        self._notes: list[str] = []
        self._claims: dict[str, dict[tuple[str, str], tuple[str, str]]] = defaultdict(dict)
        """By content path, then by algorithm and digest: the inventory that says so, and the code if it is wrong."""

    def read(self) -> OcflObject:
        declaration = self._declaration()
        if INVENTORY not in self._files:
            raise refusal("E063", f"{INVENTORY} is missing")
        root = read_inventory(self._files, INVENTORY, self._faults)
        if root.spec_version not in (None, declaration.removeprefix(DECLARATION)):
            self._faults.add("E038", f"{INVENTORY} is of another version of OCFL than {declaration}")
        newest = self._mutable_head(root) or root
        check_description(newest, self._faults)
        self._check_version_folders(root)
        manifest = self._claim(newest)
        self._check_places(newest, manifest)
        states = {version: newest.state(version, self._faults) for version in newest.blocks}
        content = self._content(newest, manifest, states)
        self._check_history(root, newest, manifest, states)
        extras = self._extras(root, manifest.keys() | {declaration})
        self._check_claims()
        versions = [{path: content[digest] for path, digest in state.items()} for state in states.values()]
        record = Record(INVENTORY, "application/json", sources.record_bytes(self._files[INVENTORY]), False)
        warnings = (*self._faults.sentences(), *self._notes)
        return OcflObject(self._folder, str(root.fields["id"]), versions, record, extras, warnings)

    def _declaration(self) -> str:
        names = [name for name in self._files if name.startswith(DECLARATION) and "/" not in name]
        if not names:
            raise refusal("E003", f"{DECLARATION}{SPEC_VERSIONS[-1]} is missing")
        name = names[-1]
        if name.removeprefix(DECLARATION) not in SPEC_VERSIONS:
            raise refusal("E006", f"{name} declares another version of OCFL than 1.0 or 1.1")
        if len(names) > 1:
            self._faults.add("E003", f"the object has several declarations, and was read as {name} says")
        with self._files[name].open("rb") as file:
            if file.read(100) != f"{name[2:]}\n".encode():
                self._faults.add("E007", f"{name} does not hold the line {name[2:]}")
        return name

    def _mutable_head(self, root: Inventory) -> Inventory | None:
        """Fedora keeps there all that changed since the last version, unless it makes versions by itself."""
        name = f"{_MUTABLE_HEAD}/{INVENTORY}"
        if name not in self._files:
            if any(other.startswith(f"{_MUTABLE_HEAD}/") for other in self._files):
                raise refusal("E063", f"{name} is missing")
            return None
        head = read_inventory(self._files, name, self._faults)
        if list(head.blocks)[:-1] != list(root.blocks):
            raise refusal("E040", f"{name} has the head {head.head}, which does not follow {root.head}")
        self._notes.append(f"Its newest state, {head.head}, is a mutable head that was not yet committed as a version.")
        return head

    def _check_version_folders(self, root: Inventory) -> None:
        with os.scandir(self._folder) as entries:
            folders = {entry.name for entry in entries if entry.is_dir() and VERSION_NAME.fullmatch(entry.name)}
        for version in sorted(folders - root.blocks.keys()):
            if any(name.startswith(f"{version}/") for name in self._files):
                clause = f"it has the version {version}, which would be lost, as {INVENTORY} ends at {root.head}"
                raise refusal("E046", clause)
            self._faults.add("E046", f"the folder {version} is empty, and not in {INVENTORY}")
        for version in root.blocks:
            if version not in folders:
                self._faults.add("E010", f"the folder {version} is missing, so only {INVENTORY} tells of that version")
            elif f"{version}/{INVENTORY}" not in self._files:
                self._faults.add("W010", f"{version} has no inventory of its own")

    def _claim(self, inventory: Inventory) -> dict[str, str]:
        """Note an inventory's digests for `_check_claims`. Returns its manifest."""

        def claim(algorithm: str, path: str, digest: str, code: str) -> None:
            if path not in self._files:
                raise refusal(code, f"{path} is listed in {inventory.name} but missing")
            self._claims[path].setdefault((algorithm, digest), (inventory.name, code))

        manifest = inventory.manifest(self._faults)
        fixity = list(inventory.fixity(self._faults))
        for path, digest in manifest.items():
            claim(inventory.algorithm, path, digest, "E092")
        for algorithm, path, digest in fixity:
            claim(algorithm, path, digest, "E093")
        return manifest

    def _check_claims(self) -> None:
        for path, claims in self._claims.items():
            found = sources.digests_of(FileContent(self._files[path]).chunks(), {algorithm for algorithm, _ in claims})
            for (algorithm, digest), (where, code) in claims.items():
                if found[algorithm] != digest:
                    raise refusal(code, f"{path} does not match its {algorithm} checksum in {where}")

    def _check_places(self, inventory: Inventory, manifest: Mapping[str, str]) -> None:
        """All files in a content folder must be listed, and only they should be."""
        directory = f"{inventory.content_directory}/"
        for name in self._files:
            version, _, rest = name.partition("/")
            is_content = version in inventory.blocks and rest.startswith(directory)
            is_content = is_content or name.startswith(f"{_MUTABLE_HEAD}/{directory}")
            if is_content and name not in manifest:
                raise refusal("E023", f"{name} is not listed in {inventory.name}")
            if name in manifest and not is_content:
                self._faults.add("E015", f"{name} is content, but not in a version's folder {directory}")

    def _content(
        self, inventory: Inventory, manifest: Mapping[str, str], states: Mapping[str, Mapping[str, str]]
    ) -> dict[str, IncomingFile]:
        """A file for each digest."""
        content = {digest: IncomingFile(self._files[path]) for path, digest in manifest.items()}
        used: set[str] = set()
        for version, state in states.items():
            if lost := [path for path, digest in state.items() if digest not in content]:
                raise refusal("E050", f"{inventory.name} has no content for {some_names(lost)} of {version}")
            if not inventory.blocks[version]["state"].keys() <= inventory.fields["manifest"].keys():
                self._faults.add("E050", f"{version} has a digest in another letter case than the manifest")
            used.update(state.values())
        if unused := [path for path, digest in manifest.items() if digest not in used]:
            if inventory.spec_version != "1.0":  # Which allows it.
                raise refusal("E107", f"{some_names(unused)} would be lost, as no version in {inventory.name} has it")
            self._faults.add("E107", f"{some_names(unused)} is in no version, and was left out")
        return content

    def _check_history(
        self, root: Inventory, newest: Inventory, manifest: Mapping[str, str], states: Mapping[str, Mapping[str, str]]
    ) -> None:
        if newest is not root:
            self._compare(root, newest, manifest, states)
        highest = SPEC_VERSIONS[0]
        for version in root.blocks:
            if (name := f"{version}/{INVENTORY}") not in self._files:
                continue
            old = read_inventory(self._files, name, self._faults)
            if version == root.head and sha256_of(self._files[name]) != sha256_of(self._files[INVENTORY]):
                self._faults.add("E064", f"{name} is not the same as {INVENTORY}, which was followed")
            if old.blocks.keys() - newest.blocks.keys():
                raise refusal("E040, E046", f"{name} has the head {old.head}, which {INVENTORY} lacks")
            if old.head != version:
                self._faults.add("E040", f"{name} has the head {old.head}")
            if (old.spec_version or highest) < highest:
                self._faults.add("E103", f"{name} is of an older version of OCFL than the one before it")
            highest = max(highest, old.spec_version or highest)
            self._compare(old, newest, manifest, states)

    def _compare(
        self, old: Inventory, newest: Inventory, manifest: Mapping[str, str], states: Mapping[str, Mapping[str, str]]
    ) -> None:
        """An earlier inventory must tell the same history, though it may use another algorithm."""
        if old.fields["id"] != newest.fields["id"]:
            raise refusal("E037", f"{old.name} is of the object {str(old.fields['id'])[:200]}, unlike {newest.name}")
        if old.content_directory != newest.content_directory:
            self._faults.add("E019", f"{old.name} has another contentDirectory than {newest.name}")
        old_manifest = self._claim(old)
        for path in manifest:
            if path not in old_manifest and path.partition("/")[0] in old.blocks:
                self._faults.add("E023", f"{path} is not listed in {old.name}")
        if dropped := [path for path in old_manifest if path not in manifest]:
            raise refusal("E023", f"{some_names(dropped)} is listed in {old.name}, but not in {newest.name}")
        renamed = {digest: manifest[path] for path, digest in old_manifest.items()}
        for version, block in old.blocks.items():
            now = newest.blocks[version]
            if any(block.get(key) != now.get(key) for key in ("created", "message", "user")):
                self._faults.add("W011", f"{old.name} gives {version} another time, message or user")
            if block.get("state") == now["state"]:
                continue
            state = {path: renamed.get(digest) for path, digest in old.state(version, self._faults).items()}
            if differing := sorted({path for path, _ in state.items() ^ states[version].items()}):
                clause = f"{old.name} and {newest.name} disagree about {some_names(differing)} in {version}"
                raise refusal("E066", clause)

    def _extras(self, root: Inventory, known: set[str]) -> tuple[Record, ...]:
        """Logs and extensions are kept as records. What else is no part of the object is named, and left out."""
        records = []
        for name, file in self._files.items():
            top, _, rest = name.partition("/")
            if name in known or name in _INVENTORY_FILES or (top in root.blocks and rest in _INVENTORY_FILES):
                continue
            if not (rest and top in (_LOGS, EXTENSIONS)):
                code = "E001" if top not in root.blocks else "W002" if "/" in rest else "E015"
                self._faults.add(code, f"{name} is no part of the object, and was left out")
                continue
            if top == EXTENSIONS:
                self._check_extension(rest)
            if file.stat().st_size > sources.MAX_RECORD:
                self._notes.append(f"{some_names([name])} is too large to keep as a record, and was left out.")
            else:
                media_type = read_name(name).media_type or UNKNOWN_TYPE
                records.append(Record(name, media_type, file.read_bytes(), descriptive=False))
        return tuple(records)

    def _check_extension(self, name: str) -> None:
        extension, _, inner = name.partition("/")
        if not inner:
            self._faults.add("E067", f"{EXTENSIONS}/{name} is a file, where only folders belong")
        elif not (extension[:4].isdigit() and extension[4:5] == "-"):
            self._faults.add("W013", f"{extension} is not named as a registered extension")
