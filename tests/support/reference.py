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
_DOCUMENT_ROOTS = {"sqlite3-doc": "usr/share/doc/sqlite3", "python3.11-doc": "usr/share/doc/python3.11/html"}


def reference_data(name):
    path = (PROJECT / os.environ.get("CRATE_REFERENCE_DATA", "../shared") / name).resolve()
    if not path.exists():
        pytest.skip(f"{name} is not in the folder that CRATE_REFERENCE_DATA names")
    return path


def debian_site(package):
    """The document root of a real site. Copy it before changing it."""
    root = DOWNLOADS / package / _DOCUMENT_ROOTS[package]
    return root if root.is_dir() else missing(package, "run `make test` on Debian")


def schema_file(name):
    """One of ours, one that `make test` took from a wheel, or one of the reference data."""
    ours = [*(PROJECT / "crate_server").rglob(name), *(DOWNLOADS / "schemas").glob(name)]
    return ours[0] if ours else reference_data(f"schemas/{name}")


class _ByBaseName(etree.Resolver):
    def __init__(self, files):
        self.files = files

    def resolve(self, url, _public_id, context):
        name = url.rsplit("/", 1)[-1]
        return self.resolve_filename(str(self.files.get(name) or schema_file(name)), context)


@functools.cache
def schema(*names):
    """These schemas compiled together, so that embedded records are checked too."""
    files = {name: schema_file(name) for name in names}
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
