import hashlib

import pytest
from lxml import etree

from crate_server.hub.characterisation import Characteriser
from crate_server.hub.mets.file_sections import file_sections, read_file
from crate_server.hub.mets.profile import METS, PREMIS, XLINK, XSI
from crate_server.hub.model import Stored, StoredFile
from tests.support.descriptions import UNKNOWN
from tests.support.reference import check_schema

SCHEMAS = {"MIX": "mix20.xsd", "textMD": "textMD-v3.01a.xsd", "audioMD": "audioMD.xsd", "videoMD": "videoMD.xsd"}


@pytest.fixture
def examine(tmp_path):
    """Every result must be schema-valid, and read back equal from a METS section."""

    def examine(data, media_type, *descriptions):
        path = tmp_path / "file"
        digest = hashlib.sha256(data).hexdigest()
        path.write_bytes(data)
        with Characteriser() as characteriser:
            findings, _ = characteriser.examine(path, media_type, digest, descriptions or [UNKNOWN])
        if findings.technical:
            check_schema(etree.fromstring(findings.technical.xml), SCHEMAS[findings.technical.kind])
        stored = Stored("content/0/file", len(data), digest)
        section, _ = file_sections(
            StoredFile("a", "urn:a", "a/b", stored, stored, "2026", "urn:b", findings=findings), 0
        )
        prefixes = f'xmlns="{METS}" xmlns:premis="{PREMIS}" xmlns:xlink="{XLINK}" xmlns:xsi="{XSI}"'
        assert read_file(etree.fromstring(f"<mets {prefixes}>{section}</mets>")[0]).findings == findings
        return findings

    return examine
