"""Small packages, made without a server."""

import hashlib
from contextlib import contextmanager
from unittest import mock

from lxml import etree

from crate_server.hub import Source, write_whole_mets
from crate_server.hub.writing import commit
from tests.support.reference import check_schema, tree_bytes

SITE = Source("Test capture.", "CAPTURE", "http://site.example/")
METS_SCHEMAS = ("mets.xsd", "premis-v3-0.xsd", "mods-3-8.xsd", "mix20.xsd")


def capture(hub, files, name="site", source=SITE):
    """Make the package hold exactly these files (plain name: bytes). Returns the snapshot, or None for no change."""
    with hub.update(name, source) as update:
        for file_name, data in files.items():
            update.add_file(file_name, data)
        update.remove_unseen()
        return update.commit()


def assert_schema_valid(package_folder, *more_schemas, more_documents=()):
    documents = [*package_folder.glob("*.xml"), *package_folder.glob("events/*.xml"), *more_documents]
    assert len(documents) >= 2
    for path in documents:
        check_schema(etree.parse(path), *METS_SCHEMAS, *more_schemas)


@contextmanager
def snapshots_written(*, incremental):
    """Within it, every snapshot that has a parent is of one kind, whatever it weighs."""
    with mock.patch.object(commit, "is_increment_enough", return_value=incremental):
        yield


def whole_mets(snapshot, tmp_path):
    write_whole_mets(snapshot, tmp_path / "whole.xml")
    return etree.parse(tmp_path / "whole.xml")


def listed_digests(fixture, number):
    lines = (fixture / f"snapshot-{number}.sha256").read_text("utf-8").splitlines()
    return {name: digest for digest, name in (line.split("  ") for line in lines)}


def file_digests(folder):
    return {name: hashlib.sha256(data).hexdigest() for name, data in tree_bytes(folder).items()}
