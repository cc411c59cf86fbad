"""Sources to import, made without the product's own writers."""

import hashlib
import io
import json
import tarfile
import warnings
import zipfile

import py7zr
import pytest

from crate_server.errors import CrateServerError
from crate_server.spokes import import_source
from tests.support.reference import tree_bytes


def refused(hub, source, reason, **options):
    before = sorted(hub.folder.rglob("*")), tree_bytes(hub.folder)
    with pytest.raises(CrateServerError, match=reason):
        import_source(hub, source, **options)
    assert (sorted(hub.folder.rglob("*")), tree_bytes(hub.folder)) == before


def as_bytes(data):
    return data.encode() if isinstance(data, str) else data


def digest(data, algorithm="md5"):
    return hashlib.new(algorithm, as_bytes(data)).hexdigest()


def written(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(as_bytes(data))
    return folder


def below(folder, files):
    return {f"{folder}/{name}": data for name, data in files.items()}


def zipped(path, *entries, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive, warnings.catch_warnings(action="ignore"):
        for name, data in entries:
            archive.writestr(name, data)
    return path


def tarred(path, *entries, compression=""):
    """A name may be a TarInfo."""
    with tarfile.open(path, f"w:{compression}") as archive:
        for name, data in entries:
            entry = name if isinstance(name, tarfile.TarInfo) else tarfile.TarInfo(name)
            entry.size = len(as_bytes(data))
            archive.addfile(entry, io.BytesIO(as_bytes(data)))
    return path


def seven_zipped(path, *entries, **options):
    with py7zr.SevenZipFile(path, "w", **options) as archive:
        for number, (name, data) in enumerate(entries):
            archive.writestr(data, str(number))
            archive.header.files_info.files[-1]["filename"] = name  # py7zr would not take a bad one.
    return path


def bag(payload, tags=None):
    manifest = "".join(f"{digest(data)}  data/{name}\n" for name, data in payload.items())
    declaration = "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n"
    return {"bagit.txt": declaration, "manifest-md5.txt": manifest, **below("data", payload), **(tags or {})}


def ocfl_inventory(*states):
    """For a history of these states, each a text by logical path. Content is stored under its own text."""
    manifest = {}
    versions = {}
    for number, state in enumerate(states, 1):
        paths = {}
        for path, text in state.items():
            manifest.setdefault(digest(text, "sha512"), [f"v{number}/content/{text}"])
            paths.setdefault(digest(text, "sha512"), []).append(path)
        user = {"name": "Registry", "address": "mailto:registry@archive.test"}
        versions[f"v{number}"] = {"created": "2020-01-01T00:00:00Z", "message": "Stored", "user": user, "state": paths}
    kind = "https://ocfl.io/1.1/spec/#inventory"
    about = {"id": "urn:x:1", "type": kind, "digestAlgorithm": "sha512", "head": f"v{len(states)}"}
    return about | {"manifest": manifest, "versions": versions}


def sealed(inventory, *folders):
    """An inventory with its sidecar in each folder, whose name is empty or ends in a slash."""
    text = inventory if isinstance(inventory, str) else json.dumps(inventory)
    pair = {"inventory.json": text, "inventory.json.sha512": f"{digest(text, 'sha512')} inventory.json\n"}
    return {folder + name: data for folder in folders for name, data in pair.items()}


def ocfl_object(*states):
    inventory = ocfl_inventory(*states)
    files = {"0=ocfl_object_1.1": "ocfl_object_1.1\n"} | sealed(inventory, "")
    for number in range(1, len(states) + 1):
        files |= sealed(ocfl_inventory(*states[:number]), f"v{number}/")
    return files | {path: path.rpartition("/")[2] for [path] in inventory["manifest"].values()}
