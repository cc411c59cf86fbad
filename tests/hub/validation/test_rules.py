"""Each rule is broken in a sound package. Digests are then made to match, so that only the rule can notice."""

import copy
import hashlib
import os
import shutil

import pytest
from lxml import etree

from crate_server.crate.xml_text import DECLARATION
from crate_server.hub import Event, Hub, Package, layout
from crate_server.hub.mets.event_files import write_event
from crate_server.hub.mets.profile import METS, MODS, PREFIXES, PREMIS, XLINK, XSI
from crate_server.hub.validation import validate
from crate_server.hub.validation.rules import RULES
from tests.support.hubs import SITE, snapshots_written
from tests.support.reference import PROJECT, reference_data, schemas_folder

SNAPSHOT = "echodepmets_1.xml"
INCREMENT = "echodepmets_2.xml"
MASTER = "mastermets.xml"
PAGE = "content/0/index.html"
CRATE = "metadata/0/index.html.crate.xml"
PRIMARY = "//mets:dmdSec[@STATUS='PRIMARY_DMDSEC']"
RECORD = f"{PRIMARY}//mods:mods"
ROOT_DIV = "//mets:structMap/mets:div"
RESOURCE = f"{ROOT_DIV}/mets:div"
OBJECT = "//mets:techMD[@ID='object-0']"
DIGEST_FORMS = (
    'SIZE="{0}" CHECKSUM="{1}"',
    "{1}</premis:messageDigest></premis:fixity><premis:size>{0}<",
    "{1}</premis:relatedObjectIdentifierValue>",
)
AGENT = "//mets:digiprovMD[.//premis:agent]"


def rewrite(folder, name, data):
    """Change a file, and every record of its size and digest."""
    old = layout.measure(folder, name)
    (folder / name).write_bytes(data)
    digest = hashlib.sha256(data).hexdigest()
    for path in sorted(folder.glob("*.xml")):
        text = path.read_text()
        for form in DIGEST_FORMS:
            text = text.replace(form.format(old.size, old.sha256), form.format(len(data), digest))
        if text != path.read_text():
            rewrite(folder, path.name, text.encode())


def replace(old, new, name=SNAPSHOT):
    def damage(folder):
        data = (folder / name).read_bytes()
        assert old in data
        rewrite(folder, name, data.replace(old, new, 1))

    return damage


def edit(xpath, change, name=SNAPSHOT):
    def damage(folder):
        root = etree.parse(folder / name).getroot()
        change(root.xpath(xpath, namespaces=PREFIXES)[0])
        rewrite(folder, name, DECLARATION.encode() + etree.tostring(root))

    return damage


def drop(xpath, name=SNAPSHOT):
    return edit(xpath, lambda node: node.getparent().remove(node), name)


def put(xpath, attribute, value, name=SNAPSHOT):
    return edit(xpath, lambda node: node.attrib.pop(attribute) if value is None else node.set(attribute, value), name)


def text(xpath, value, name=SNAPSHOT):
    return edit(xpath, lambda node: setattr(node, "text", value), name)


def add(xpath, xml, name=SNAPSHOT, namespace=METS):
    return edit(xpath, lambda node: node.extend(etree.fromstring(f'<x xmlns="{namespace}">{xml}</x>')), name)


def add_mods(xml):
    return add(RECORD, xml, namespace=MODS)


def repeat(xpath, name=SNAPSHOT, **attributes):
    def change(node):
        node.addnext(copy.deepcopy(node))
        node.getnext().attrib.update(attributes)

    return edit(xpath, change, name)


def the_event(folder):
    return next((folder / "events").iterdir())


def rename_event(old, new):
    return lambda folder: (path := the_event(folder)).rename(path.with_name(path.name.replace(old, new, 1)))


def summary(name):
    return f"//premis:significantProperties[premis:significantPropertiesType='{name}']/*[2]"


def in_format_1(damage):
    def on_the_fixture(folder):
        shutil.rmtree(folder)
        damage(shutil.copytree(PROJECT / "tests/fixtures/hub-1/packages/tides", folder))

    return on_the_fixture


def incremented(damage):
    """First add a snapshot that changes one file, adds one, removes one and drops the withdrawn one."""

    def on_three_snapshots(folder):
        with snapshots_written(incremental=True), Hub(folder.parents[1]).update("site", SITE) as update:
            update.add_file("style.css", b"p { color: blue }")
            update.add_file("zz.css", b"new")
            update.remove("copy.pdf")
            update.commit()
        assert validate(folder).problems == ()
        damage(folder)

    return on_three_snapshots


def event_of(kind):
    return f"//mets:amdSec[not(@ID)][.//premis:eventType='{kind}']"


def renumber_without_the_first_event(folder):
    first = the_event(folder)
    second = write_event(folder, "x", Event("FIXITY_CHECK", "Later."))
    first.unlink()
    second.rename(second.with_name(second.name.replace("000001", "000000", 1)))


def damage_a_signature(folder):
    (folder / "signatures").mkdir()
    (folder / "signatures/echodepmets_1-0123456789abcdef.sig").write_text("rot")


def roll_back(folder):
    older = shutil.copytree(folder, folder.parents[2] / "older")
    incremented(shutil.rmtree)(folder)
    older.rename(folder)


def repeat_an_earlier_event(folder):
    earlier = Package(folder).snapshot(0).events[1].identifier
    text("//premis:event[premis:eventType='STRUCTMAP_MODIFICATION']//premis:eventIdentifierValue", earlier)(folder)


CASES = {
    "missing": [lambda folder, name=name: (folder / name).unlink() for name in (PAGE, CRATE, SNAPSHOT, MASTER)],
    "fixity": [
        lambda folder: (folder / PAGE).write_bytes((folder / PAGE).read_bytes().swapcase()),
        lambda folder: (folder / "content/0/style.css").write_bytes(b"only the older snapshot has this file"),
        lambda folder: (folder / CRATE).write_bytes(b""),
        lambda folder: (folder / CRATE).write_bytes(b"not XML from the start"),
        lambda folder: next(folder.glob("metadata/1/*/dc.xml")).write_bytes(b"<cd/>"),
        lambda folder: (folder / SNAPSHOT).write_bytes((folder / SNAPSHOT).read_bytes() + b"\n"),
    ],
    "stray": [
        lambda folder, name=name: (folder / name).write_text("x")
        for name in ("notes.txt", "content/1/extra.html", "events/note.xml", "echodepmets_4.xml")
    ],
    "plain-file": [
        lambda folder: (folder / "content/0/link").symlink_to("index.html"),
        lambda folder: ((folder / PAGE).unlink(), os.mkfifo(folder / PAGE)),
    ],
    "location": [text("//premis:contentLocationValue", name) for name in ("../other/x", "/x", "http://site.example/x")],
    "crate": [
        replace(b'path="index.html"', b'path="other.html"', CRATE),
        replace(b"content/0/index.html", b"content/0/barr.html", CRATE),
        replace(b"text/html", b"text/css", CRATE),
        replace(b"</crate>", b"", CRATE),
        replace(b"<crate", b"<<crate", CRATE),
    ],
    "event-file": [
        lambda folder: the_event(folder).write_text(the_event(folder).read_text().replace("password", "mistake")),
        rename_event("deaccession", "recovery"),
    ],
    "event-sequence": [rename_event("000000", "000001")],
    "event-chain": [renumber_without_the_first_event, incremented(lambda folder: the_event(folder).unlink())],
    "signature-file": [damage_a_signature],
    "lost-package": [incremented(shutil.rmtree)],
    "rolled-back": [roll_back],
    "lost-record": [incremented(lambda folder: the_event(folder).unlink())],
    "withdrawal": [lambda folder: (folder / "content/0/secret.txt").write_bytes(b"hunter2")],
    "readable": [
        drop(f"{OBJECT}//premis:originalName"),
        drop("//premis:eventOutcome"),
        text(summary("files"), "x", MASTER),
    ],
    "schema": [
        add_mods("<unheardOf/>"),
        text("//*[local-name()='imageWidth']", "-1"),
        text("//*[local-name()='charset']", "Klingon"),
        put("//mets:metsHdr", "COLOUR", "red", MASTER),
        replace(b"<identifier>", b'<identifier colour="red">', CRATE),
    ],
    "well-formed": [
        replace(b"</mets>", b""),
        replace(b"</mets>", b"", MASTER),
        replace(b"<mets ", b'<!DOCTYPE mets [<!ENTITY a "b">]><mets '),
        lambda folder: rewrite(folder, SNAPSHOT, b"<html/>"),
        lambda folder: rewrite(folder, SNAPSHOT, b""),
        add(ROOT_DIV, "<div>" * 254 + "</div>" * 254),
    ],
    "declaration": [replace(b'"UTF-8"', b"'UTF-8'"), replace(b"<?xml", b"\xef\xbb\xbf<?xml", MASTER)],
    "profile": [put("/*", "PROFILE", None), put("/*", "PROFILE", "urn:crate-server:master-mets-profile:3", MASTER)],
    "root-attributes": [put("/*", "OBJID", None), put("/*", "LABEL", " ")],
    "header-dates": [
        drop("//mets:metsHdr"),
        put("//mets:metsHdr", "LASTMODDATE", None),
        put("//mets:metsHdr", "LASTMODDATE", "2001-01-01T00:00:00Z"),
        put("//mets:metsHdr", "CREATEDATE", "2001-01-01T00:00:00Z"),
    ],
    "date-format": [
        put(PRIMARY, "CREATED", "2026"),
        put("//mets:file", "CREATED", "2026-02-30"),
        text("//premis:eventDateTime", "yesterday"),
    ],
    "former-identifiers": [
        drop("//mets:altRecordID"),
        drop("//mets:techMD[@ID='representation']//premis:objectIdentifier[2]"),
    ],
    "unique-id": [put("//mets:file[2]", "ID", "file-0"), put(AGENT, "ID", "dmd-0")],
    "reference": [
        put(RESOURCE, "ADMID", "package"),
        put(RESOURCE, "DMDID", "object-0"),
        put("//mets:fptr", "FILEID", "nowhere"),
    ],
    "wrap-or-ref": [
        add("//mets:techMD[@ID='crate-0']", '<mdWrap MDTYPE="OTHER"/>'),
        drop("//mets:sourceMD/mets:mdRef"),
        put("//mets:sourceMD/mets:mdRef", "CHECKSUM", None),
    ],
    "primary-dmdsec": [
        put(PRIMARY, "STATUS", "ALTERNATE_DMDSEC"),
        put("//mets:dmdSec[2]", "STATUS", "PRIMARY_DMDSEC"),
        put("//mets:dmdSec[2]", "STATUS", None),
        drop(RECORD),
    ],
    "dmdsec-provenance": [put(PRIMARY, "CREATED", None), put(PRIMARY, "ADMID", "representation")],
    "records-kept": [
        in_format_1(text("//mets:dmdSec[2]//mods:title", "Rewritten", "echodepmets_2.xml")),
        incremented(text(f"{RECORD}//mods:title", "Rewritten", INCREMENT)),
    ],
    "one-entity": [
        repeat("//premis:agent"),
        edit("//premis:agent", lambda node: setattr(node, "tag", f"{{{PREMIS}}}premis")),
    ],
    "entity-section": [edit(AGENT, lambda node: setattr(node, "tag", f"{{{METS}}}techMD"))],
    "agent-once": [repeat(AGENT, ID="again")],
    "agent-link": [put("//premis:linkingAgentIdentifier", "LinkAgentXmlID", value) for value in (None, "object-0")],
    "agent-type": [text("//premis:agentType", "ROBOT")],
    "event-type": [text("//premis:eventType", "PARTY"), lambda folder: write_event(folder, "x", Event("PARTY", "x"))],
    "identifier-type": [text("//premis:eventIdentifierType", "OTHER"), drop("//premis:eventIdentifier")],
    "representation": [
        put("//mets:techMD[@ID='representation']", "STATUS", None),
        put("//mets:techMD[@ID='representation']//premis:object", f"{{{XSI}}}type", "premis:file"),
        text("//mets:techMD[@ID='representation']//premis:objectIdentifierValue", "hdl:9/9"),
    ],
    "file-attributes": [
        put("//mets:file", name, None) for name in ("MIMETYPE", "SIZE", "CREATED", "CHECKSUM", "CHECKSUMTYPE", "ADMID")
    ],
    "file-location": [drop("//mets:FLocat"), put("//mets:FLocat", "LOCTYPE", "ARK"), add("//mets:file", "<FContent/>")],
    "file-object": [
        *(put("//mets:file", name, "1") for name in ("OWNERID", "MIMETYPE", "SIZE", "CHECKSUM")),
        put("//mets:FLocat", f"{{{XLINK}}}href", PAGE),
        put("//mets:file", "ADMID", "object-0 crate-0"),
        text(f"{OBJECT}//premis:compositionLevel", "1"),
        put(f"{OBJECT}//premis:object", f"{{{XSI}}}type", "premis:bitstream"),
        drop("//mets:file"),
    ],
    "file-provenance": [
        put("//mets:file", "ADMID", "object-0 crate-0"),
        drop("//mets:digiprovMD[starts-with(@ID, 'views-')]//premis:event"),
    ],
    "unique-path": [text(f"{OBJECT}//premis:originalName", "index.html")],
    "technical-metadata": [put("//mets:mdWrap[@MDTYPE='TEXTMD']", "LABEL", "MIX from nowhere")],
    "primary-structmap": [put("//mets:structMap", "TYPE", "OTHER"), repeat("//mets:structMap"), repeat(ROOT_DIV)],
    "structmap-coverage": [drop(f"{RESOURCE}[@LABEL='empty.txt']")],
    "root-dmdid": [put(ROOT_DIV, "DMDID", "dmd-0")],
    "root-admid": [put(ROOT_DIV, "ADMID", "representation"), replace(b'ADMID="representation ', b'ADMID="')],
    "unique-label": [put(f"{RESOURCE}[2]", f"{{{XLINK}}}label", "r0")],
    "link-ends": [put("//mets:smLink", f"{{{XLINK}}}{end}", "nowhere") for end in ("from", "to")],
    "web-divisions": [put(div, "TYPE", "PAGE") for div in (ROOT_DIV, RESOURCE, f"{RESOURCE}/mets:div")],
    "web-resource": [
        drop(f"{RESOURCE}[@LABEL='style.css']"),
        drop(f"{RESOURCE}/mets:div/mets:fptr"),
        repeat(f"{RESOURCE}/mets:div/mets:fptr"),
    ],
    "preceding-capture": [drop("//premis:relationship")],
    "parent-digest": [
        text("//premis:relatedObjectIdentifier[2]/*[2]", "0" * 64),
        drop("//premis:relatedObjectIdentifier[2]"),
        put("/*", "TYPE", "INCREMENTAL", "echodepmets_0.xml"),
    ],
    "file-changes": [
        drop(event_of("MODIFICATION")),
        drop(event_of("INGESTION")),
        incremented(drop(event_of("INGESTION"), INCREMENT)),
        incremented(text(f"{event_of('DELETION')}//premis:linkingObjectIdentifier[2]/*[2]", "never.txt", INCREMENT)),
        incremented(text(f"{event_of('MODIFICATION')}//premis:linkingObjectIdentifier[1]/*[2]", "urn:x", INCREMENT)),
        incremented(put("/*", "TYPE", "WHOLE", INCREMENT)),
    ],
    "earlier-event": [put("//mets:mdRef[@LOCTYPE='URN']", f"{{{XLINK}}}href", "urn:uuid:0")],
    "event-once": [repeat_an_earlier_event],
    "master-sections": [
        *(add("/*", f"<{name}/>", MASTER) for name in ("dmdSec", "fileSec", "structLink", "behaviorSec", "amdSec")),
        add("//mets:amdSec", '<digiprovMD ID="x"/>', MASTER),
        add("//mets:techMD", "<mdRef/>", MASTER),
    ],
    "master-object": [
        text("//premis:objectIdentifierValue", "other.xml", MASTER),
        text("//premis:formatName", "text/html", MASTER),
        drop("//premis:size", MASTER),
    ],
    "master-map": [
        put(RESOURCE, "ORDER", "2", MASTER),
        put(RESOURCE, "ADMID", "snapshot-1", MASTER),
        put(RESOURCE, "TYPE", "CURRENT_SNAPSHOT", MASTER),
        put("//mets:mptr", "LOCTYPE", "ARK", MASTER),
        put("//mets:structMap", "TYPE", None, MASTER),
        repeat("//mets:mptr", MASTER),
        text(summary("current"), "0"),
    ],
    "master-identity": [
        put("/*", "OBJID", "x", MASTER),
        put("/*", "LABEL", "x", MASTER),
        drop("//mets:altRecordID", MASTER),
        add("//mets:metsHdr", "<altRecordID>hdl:9/9</altRecordID>", MASTER),
        in_format_1(add("//mets:metsHdr", "<altRecordID>hdl:9/9</altRecordID>", MASTER)),
    ],
    "master-summary": [
        *(text(summary(name), "99", MASTER) for name in ("files", "bytes", "event", "activity", "changed")),
        text(f"(//mets:techMD)[2]{summary('kind')}", "INCREMENTAL", MASTER),
        incremented(text(f"(//mets:techMD)[3]{summary('parent')}", "0", MASTER)),
        incremented(text(f"(//mets:techMD)[3]{summary('bytes')}", "1", MASTER)),
        incremented(drop(event_of("DEACCESSION"), INCREMENT)),
    ],
    "master-header": [
        put("//mets:metsHdr", "LASTMODDATE", "2066-01-01T00:00:00Z", MASTER),
        in_format_1(put("//mets:metsHdr", "LASTMODDATE", "2066-01-01T00:00:00Z", MASTER)),
        text("//mets:agent/mets:name", "someone else", MASTER),
    ],
    "master-extras": [put("//mets:agent", "ROLE", "EDITOR", MASTER), text("//premis:compositionLevel", "1", MASTER)],
    "master-outdated": [lambda folder: (folder / "echodepmets_2.xml").write_bytes((folder / SNAPSHOT).read_bytes())],
    "mods-title": [text(f"{RECORD}//mods:title", " ")],
    "mods-resource-type": [drop(f"{RECORD}/mods:typeOfResource")],
    "mods-key-date": [drop(f"{RECORD}/mods:originInfo"), repeat(f"{RECORD}//mods:dateCaptured")],
    "mods-physical": [
        add_mods("<physicalDescription/>"),
        drop(f"{RECORD}//mods:digitalOrigin"),
        edit(RECORD, lambda node: etree.strip_elements(node, "{*}internetMediaType")),
    ],
    "mods-url": [put(f"{RECORD}//mods:url", "usage", None), repeat(f"{RECORD}//mods:url")],
    "mods-rights": [put(f"{RECORD}/mods:accessCondition", "type", "other")],
    "mods-record-info": [add_mods("<recordInfo/>"), drop(f"{RECORD}//mods:languageOfCataloging")],
    "mods-name": [drop(f"{RECORD}//mods:namePart")],
    "mods-authority": [
        add_mods("<genre>x</genre>"),
        add_mods("<classification>x</classification>"),
        put(f"{RECORD}/mods:language/*[@type='code']", "authority", None),
    ],
    "mods-typed": [add_mods("<identifier>x</identifier>"), add_mods("<relatedItem/>")],
    "mods-subject": [drop(f"{RECORD}//mods:topic")],
    "mods-language": [drop(f"{RECORD}/mods:language/*[@type='{kind}']") for kind in ("text", "code")],
    "mods-place": [add_mods("<originInfo><place/></originInfo>")],
}


NEED_AN_OPTION = {"signed", "package-name", "replica-history", "replica-behind"}
"""These have their cases with the tests of signatures, disasters and replicas."""


def test_every_rule_has_a_case():
    assert {rule for rule, cases in CASES.items() if cases} == set(RULES) - NEED_AN_OPTION


def test_every_rule_is_documented():
    page = (PROJECT / "docs" / "validation.md").read_text()
    assert [rule for rule, wording in RULES.items() if f"| `{rule}` | {wording} |" not in page] == []


def test_rewriting_alone_breaks_nothing(package):
    edit("/*", lambda root: root.append(etree.Comment("Harmless.")))(package)
    replace(b"</crate>", b"</crate> ", CRATE)(package)
    assert validate(package, schemas=schemas_folder()).problems == ()


@pytest.mark.parametrize(("rule", "number"), [(rule, n) for rule, cases in CASES.items() for n in range(len(cases))])
def test_a_broken_rule_is_named(package, rule, number):
    CASES[rule][number](package)
    result = validate(package, schemas=reference_data("schemas") if rule == "schema" else None)
    assert rule in {problem.rule for problem in result.problems}, result.problems
    assert not result.valid
