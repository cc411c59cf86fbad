"""Exports, and what a custodian may do to them."""

import base64
import hashlib
import json
import re

import bagit
from lxml import etree

from crate_server.crate import BytesContent, Crate, Description, Expression, Resource
from crate_server.hub import Hub
from crate_server.hub.validation import validate
from tests.support.hubs import SITE

CARRIERS = ("bagit", "ocfl", "dspace-saf", "dspace-mets", "eprints", "fedora")
FORMATS = (*CARRIERS, "crate", "warc", "directory")


def quiet_hub(folder):
    """A hub that runs no analysers."""
    folder.mkdir(parents=True)
    (folder / "hub.toml").write_text("format = 1\n[analysis]\nplugin = []\n")
    return Hub(folder)


def capture_paths(hub, files, name="site", source=SITE):
    """Like `capture`, but by identity, and each file has a description."""
    with hub.update(name, source) as update:
        for path, data in files.items():
            description = Description("length", "built in", "1", str(len(data)).encode())
            update.add(
                Crate(path or "/", (description,), Resource((Expression("text/plain", BytesContent(data)),), path))
            )
        update.remove_unseen()
        return update.commit()


def contents(hub, name="site", snapshot=None):
    package = hub.package(name)
    return {file.path: b"".join(package.read(file)) for file in package.snapshot(snapshot).files()}


def assert_valid(hub, **options):
    assert hub.names()
    for name in hub.names():
        assert [str(problem) for problem in validate(hub.package_folder(name), **options).problems] == []


def reseal_bag(folder):
    bagit.Bag(str(folder)).save(manifests=True)


def write_inventory(folder, inventory):
    data = json.dumps(inventory).encode()
    for place in (folder, folder / inventory["head"]):
        place.mkdir(exist_ok=True)
        (place / "inventory.json").write_bytes(data)
        (place / "inventory.json.sha512").write_text(f"{hashlib.sha512(data).hexdigest()} inventory.json\n")


def add_ocfl_version(folder, changes):
    """`changes` has new bytes, or None, for each logical path."""
    inventory = json.loads((folder / "inventory.json").read_bytes())
    state = {
        path: digest for digest, paths in inventory["versions"][inventory["head"]]["state"].items() for path in paths
    }
    head = inventory["head"] = f"v{len(inventory['versions']) + 1}"
    for path, data in changes.items():
        state.pop(path, None)
        if data is not None:
            state[path] = hashlib.sha512(data).hexdigest()
            if state[path] not in inventory["manifest"]:
                (file := folder / head / "content" / path).parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(data)
                inventory["manifest"][state[path]] = [f"{head}/content/{path}"]
    grouped = {digest: [path for path in state if state[path] == digest] for digest in state.values()}
    inventory["versions"][head] = {"created": "2030-01-01T00:00:00Z", "state": grouped}
    write_inventory(folder, inventory)


def replace_in_custody(export, format, location, old, new):
    """Change one file's bytes and renew the format's own checksums, as a repository's edit would."""
    if format in ("bagit", "dspace-saf", "dspace-mets"):
        next(export.rglob(location)).write_bytes(new)
    if format == "bagit":
        reseal_bag(export)
    elif format == "dspace-mets":
        facts = 'SIZE="{}" CHECKSUM="{}"'
        before, after = (facts.format(len(data), hashlib.sha256(data).hexdigest()) for data in (old, new))
        (export / "mets.xml").write_text((export / "mets.xml").read_text().replace(before, after))
    elif format == "ocfl":
        add_ocfl_version(export, {"site/" + re.sub(r"content/\d+/", "", location): new})
    elif format == "fedora":
        header = json.loads(next(export.rglob(f".fcrepo/{location}.json")).read_bytes())
        header["digests"] = [f"urn:sha-512:{hashlib.sha512(new).hexdigest()}"]
        changes = {location: new, f".fcrepo/{location}.json": json.dumps(header).encode()}
        add_ocfl_version(next(export.rglob("0=ocfl_object_1.1")).parent, changes)
    elif format == "eprints":
        tree = etree.parse(export)
        [file] = tree.xpath("//*[*[local-name()='filename'] = $name]", name=location)
        values = {"data": base64.b64encode(new), "hash": hashlib.md5(new).hexdigest(), "filesize": str(len(new))}
        for name, value in values.items():
            file.find(f"{{*}}{name}").text = value
        tree.write(export)
