"""Small packages, made without a server."""

from lxml import etree

from crate_server.hub import Source
from tests.support.reference import check_schema

SITE = Source("Test capture.", "CAPTURE", "http://site.example/")
METS_SCHEMAS = ("mets.xsd", "premis-v3-0.xsd", "mods-3-8.xsd", "mix20.xsd")


def capture(hub, files, name="site", source=SITE):
    """Make the package hold exactly these files (plain name: bytes). Returns the snapshot, or None for no change."""
    with hub.update(name, source) as update:
        for file_name, data in files.items():
            update.add_file(file_name, data)
        update.remove_unseen()
        return update.commit()


def assert_schema_valid(package_folder, *more_schemas):
    documents = [*package_folder.glob("*.xml"), *package_folder.glob("events/*.xml")]
    assert len(documents) >= 2
    for path in documents:
        check_schema(etree.parse(path), *METS_SCHEMAS, *more_schemas)
