"""Material that is not ours: public schemas, other software's packages, and real sites from Debian."""

import functools
import os
from pathlib import Path

import pytest
from lxml import etree

from tests.support.commands import missing

PROJECT = Path(__file__).parents[2]
SAMPLE_SITE = PROJECT / "tests" / "site"
DOWNLOADS = PROJECT / ".cache"
REFERENCE_DATA = (PROJECT / os.environ.get("CRATE_REFERENCE_DATA", "../shared")).resolve()
skipped_schema_checks = []
"""What the running test could not check; conftest.py reports it."""
_DOCUMENT_ROOTS = {
    "sqlite3-doc": "usr/share/doc/sqlite3",
    "python3.11-doc": "usr/share/doc/python3.11/html",
    "wordpress": "usr/share/wordpress",
    "dokuwiki": "usr/share/dokuwiki",
}


def reference_data(name):
    path = REFERENCE_DATA / name
    if not path.exists():
        pytest.skip(f"{name} is not in the folder that CRATE_REFERENCE_DATA names")
    return path


def debian_site(package):
    """The document root of a real site. Copy it before changing it."""
    root = DOWNLOADS / package / _DOCUMENT_ROOTS[package]
    return root if root.is_dir() else missing(package, "run `make test` on Debian")


def schemas_folder():
    """For `validate(schemas=...)`. Without the reference data it is None, and all else is still validated."""
    if (REFERENCE_DATA / "schemas").is_dir():
        return REFERENCE_DATA / "schemas"
    skipped_schema_checks.append("schemas")
    return None


def check_schema(document, *names):
    """Assert that a document is valid against these schemas together. If one is absent, only this check is skipped."""
    if absent := [name for name in names if not _schema_file(name)]:
        skipped_schema_checks.extend(absent)
    else:
        _schema(*names).assertValid(document)


@functools.cache
def _schema_file(name):
    """One of ours, one that `make test` took from a wheel, or one of the reference data."""
    folders = (PROJECT / "crate_server", DOWNLOADS / "schemas", REFERENCE_DATA / "schemas")
    return next((path for folder in folders for path in folder.rglob(name)), None)


class _ByBaseName(etree.Resolver):
    def __init__(self, files):
        self.files = files

    def resolve(self, url, _public_id, context):
        name = url.rsplit("/", 1)[-1]
        return self.resolve_filename(str(self.files.get(name) or _schema_file(name)), context)


@functools.cache
def _schema(*names):
    """These schemas compiled together, so that embedded records are checked too."""
    files = {name: _schema_file(name) for name in names}
    imports = "".join(
        f'<import namespace="{etree.parse(path).getroot().get("targetNamespace")}" schemaLocation="{name}"/>'
        for name, path in files.items()
    )
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(_ByBaseName(files))
    return etree.XMLSchema(
        etree.fromstring(f'<schema xmlns="http://www.w3.org/2001/XMLSchema">{imports}</schema>', parser)
    )


def tree_bytes(root):
    """Every file below a folder, by relative name."""
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in Path(root).rglob("*") if path.is_file()}
