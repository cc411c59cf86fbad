"""An edit of the MODS record changes what it names, and nothing else."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from crate_server.hub import Metadata
from crate_server.hub.mets import mods
from crate_server.hub.mets.profile import MODS

RECORD = """<mods xmlns="http://www.loc.gov/mods/v3">
<titleInfo lang="eng"><nonSort>The </nonSort><title>tide tabels</title><subTitle>a field guide</subTitle>
  <partNumber>Volume 2</partNumber></titleInfo>
<titleInfo type="translated"><title>Gezeitentafeln</title></titleInfo>
<name type="corporate"><namePart>Harbour Society</namePart><role><roleTerm>author</roleTerm></role></name>
<name type="corporate"><namePart>Harbour Society</namePart><role><roleTerm>printer</roleTerm></role></name>
<abstract displayLabel="Summary">High water.</abstract>
<abstract lang="ger">Hochwasser.</abstract>
<subject authority="lcsh" valueURI="urn:example:1"><topic>Tides</topic><geographic>North Sea</geographic>
  <temporal>1900-1950</temporal></subject>
<subject authority="fast"><topic>Harbours</topic></subject>
<language><languageTerm type="code" authority="iso639-2b">eng</languageTerm></language>
<language><languageTerm type="code" authority="iso639-2b">ger</languageTerm></language>
</mods>"""
TEXTS = st.text("abc<&\u00e9", min_size=1, max_size=4)
LISTS = st.lists(TEXTS | st.sampled_from(["Tides", "Harbours"]), unique=True, max_size=3).map(tuple)


def facts(xml):
    """Each text and attribute value."""
    return {value.strip() for value in etree.fromstring(xml).xpath("//text() | //@*")}


@pytest.mark.parametrize(
    ("edit", "lost"),
    [
        (Metadata(title="tide tables"), {"tide tabels"}),
        (Metadata(title="The tide tables"), {"tide tabels", "The"}),
        (Metadata(title="Theory of tides"), {"tide tabels"}),
        (Metadata(description="Low water."), {"High water."}),
        (Metadata(subjects=("Sailing", "Harbours", "Tides")), set()),
        (Metadata(subjects=("Tides",)), {"Harbours", "fast"}),
        (Metadata(subjects=("Harbours",)), {"Tides", "urn:example:1"}),
        (Metadata(creators=("Harbour Society", "Pilots' Guild")), set()),
        (Metadata(language="nl"), set()),
        (Metadata(language=""), {"code", "iso639-2b"}),
    ],
)
def test_only_what_is_replaced_is_lost(edit, lost):
    assert facts(RECORD) - facts(mods.edited(RECORD, edit)) == lost


@given(st.fixed_dictionaries({}, optional={"title": TEXTS, "description": TEXTS, "subjects": LISTS, "language": TEXTS}))
def test_the_record_then_reads_as_asked(fields):
    edited = mods.edited(RECORD, Metadata(**fields))
    assert mods.read_metadata(edited) == replace(mods.read_metadata(RECORD), **fields)
    assert facts(edited) >= {"a field guide", "Volume 2", "Gezeitentafeln", "Hochwasser.", "North Sea", "lcsh", "ger"}


def test_an_edit_finds_the_main_title_and_leaves_further_rights_and_a_languages_script():
    record = (
        f'<mods xmlns="{MODS}"><titleInfo type="alternative"><title>Also</title></titleInfo>'
        '<titleInfo usage="primary"><title>Main</title></titleInfo>'
        '<language objectPart="summary"><languageTerm type="code">sr</languageTerm>'
        "<scriptTerm>Cyrl</scriptTerm></language>"
        '<accessCondition type="useAndReproduction">Text: free</accessCondition>'
        '<accessCondition type="useAndReproduction">Photos: not</accessCondition></mods>'
    )
    edit = Metadata(title="New", rights="CC0", language="hr")
    xml = mods.edited(record, edit)
    assert "".join(etree.fromstring(xml).itertext()).split() == ["Also", "New", "hr", "Cyrl", "CC0", "Photos:", "not"]
    assert ('objectPart="summary"' in xml, mods.read_metadata(xml).title) == (True, "New")
