"""The crosswalks, and metadata files however they were saved."""

import hashlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from crate_server.hub.mets import mods
from crate_server.spokes import import_source
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.eprints import fields as eprints_fields
from crate_server.spokes.formats.fedora import triples
from tests.support.exports import contents
from tests.support.reference import check_schema

TITLE = "Marées à Brest"
KEYS = ("title", "title.alternative", "contributor.author", "contributor.editor", "description.abstract", "description")
KEYS += (
    "date.issued",
    "subject",
    "publisher",
    "rights",
    "type",
    "identifier.doi",
    "relation.ispartof",
    "coverage.spatial",
)
VALUES = st.text(st.characters(exclude_categories=["Cs", "Cc", "Cn"], include_characters="\n\t"), min_size=1)
FIELDS = st.lists(st.builds(dublin_core.field, st.sampled_from(KEYS), VALUES.map(str.strip).filter(bool)), max_size=8)
SOURCES = {
    "saf": {
        "dublin_core.xml": f'<dublin_core>\n<dcvalue element="title">{TITLE}</dcvalue>\n</dublin_core>\n',
        "contents": "é.txt\tbundle:ORIGINAL\n",
    },
    "mets": {
        "mets.xml": '<mets xmlns="http://www.loc.gov/METS/">\n<dmdSec><mdWrap><xmlData>'
        f'<title xmlns="http://purl.org/dc/elements/1.1/">{TITLE}</title></xmlData></mdWrap></dmdSec>\n'
        "<structMap><div/></structMap></mets>\n"
    },
    "eprints": {
        "e.xml": f"<eprints>\n<eprint><title>{TITLE}</title><documents><document><files><file>"
        '<filename>é.txt</filename><data encoding="base64">\nYQ==\n</data></file></files></document></documents>'
        "</eprint></eprints>\n"
    },
    "bag": {"bag-info.txt": f"Title: {TITLE}\n", "manifest-md5.txt": f"{hashlib.md5(b'a').hexdigest()}  data/é.txt\n"},
}


@pytest.mark.parametrize(
    ("encoding", "declared"),
    [("utf-8-sig", "UTF-8"), ("utf-16", "UTF-16"), ("utf-16", "UTF-8"), ("latin-1", "ISO-8859-1"), ("cp1252", "UTF-8")],
)
@pytest.mark.parametrize("kind", SOURCES)
def test_other_encodings_and_line_ends(hub, tmp_path, kind, encoding, declared):
    (folder := tmp_path / "item").mkdir()
    for name, text in SOURCES[kind].items():
        text = f'<?xml version="1.0" encoding="{declared}"?>\n{text}' if name.endswith(".xml") else text
        (folder / name).write_text(text, encoding, newline="\r\n")
    if kind == "bag":
        (folder / "bagit.txt").write_text(
            f"BagIt-Version: 1.0\nTag-File-Character-Encoding: {declared}\n", newline="\r\n"
        )
        (folder := folder / "data").mkdir()
    if kind != "eprints":
        (folder / "é.txt").write_bytes(b"a")

    import_source(hub, tmp_path / "item")

    assert (hub.package("item").current.metadata.title, contents(hub, "item")) == (TITLE, {"%C3%A9.txt": b"a"})


def test_a_stated_type_that_is_no_media_type_gives_way_to_the_name(hub, tmp_path):
    (tmp_path / "item.xml").write_text(SOURCES["eprints"]["e.xml"].replace("<data", "<mime_type>text</mime_type><data"))
    import_source(hub, tmp_path / "item.xml")
    assert [file.media_type for file in hub.package("item").current.files()] == ["text/plain"]


@given(FIELDS)
def test_dublin_core_survives_mods(fields):
    assert set(dublin_core.from_mods(dublin_core.to_mods(fields))) == set(fields)


@given(
    st.lists(
        st.builds(dublin_core.field, st.sampled_from([*KEYS, "source", "language", "local", "title.x"]), st.text())
    )
)
def test_any_fields_make_valid_mods(fields):
    xml = mods.completed(
        dublin_core.to_mods(fields), title="T", url="urn:x", date="2030", media_types=[], captured=False
    )
    check_schema(etree.fromstring(xml), "mods-3-8.xsd")


@given(FIELDS)
def test_values_survive_n_triples(fields):
    back = dublin_core.from_mods(triples.to_mods(triples.description("info:fedora/x", dublin_core.to_mods(fields))))
    assert {field.value for field in back} == {field.value for field in fields}


def test_the_main_fields_survive_eprints():
    values = [
        ("title", "T"),
        ("contributor.author", "North, Wheeler"),
        ("description.abstract", "A"),
        ("description", "N"),
        ("rights", "CC0"),
        ("subject", "sea, shore"),
        ("date.issued", "2001-02"),
        ("type", "book section"),
    ]
    fields = {dublin_core.field(*pair) for pair in values}
    eprint = etree.fromstring(f"<eprint>{eprints_fields.from_mods(dublin_core.to_mods(fields))}</eprint>")
    assert (eprint.findtext("creators/item/name/family"), eprint.findtext("type")) == ("North", "book_section")
    assert set(dublin_core.from_mods(eprints_fields.to_mods(eprint))) == fields


def test_what_the_hub_filled_in_is_not_exported():
    xml = mods.completed(mods.EMPTY, title="T", url="urn:uuid:1", date="2030-01-02", media_types=[], captured=False)
    assert [(field.key, field.value) for field in dublin_core.from_mods(xml)] == [
        ("title", "T"),
        ("date.created", "2030-01-02"),
    ]
