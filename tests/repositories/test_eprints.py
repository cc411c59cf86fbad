"""What is particular to EPrints over SWORD, against a stand-in."""

import base64
import hashlib
import random
from types import SimpleNamespace

import pytest
from lxml import etree

from crate_server.errors import CrateServerError
from crate_server.hub import Access, AccessPolicy, Metadata
from crate_server.repositories import open_repository, pull, push
from tests.support.hubs import capture
from tests.support.repositories import FILES, hub_with
from tests.support.servers import serve_wsgi
from tests.support.stand_in_eprints import EP3, StandInEPrints, documents_of, files_in, put_field, terms_by_file, text
from tests.support.stand_in_servers import USER

PUBLIC = ("public", "")
STAFF_ONLY = ("staffonly", "")
either_account = pytest.mark.parametrize("role", ["user", "editor"])


@pytest.fixture
def role():
    return "editor"


@pytest.fixture
def eprints(tmp_path, role):
    with serve_wsgi(server := StandInEPrints()) as url:
        server.role = role
        table = {"type": "sword", "format": "eprints", "url": url, "user": USER, "password_env": "STAND_IN_LOGIN"}
        hub = hub_with(tmp_path, there=table, small={**table, "max_upload": "100 KiB"})
        capture(hub, FILES)
        repository = open_repository(hub, "there")

        def pushed(**options):
            return push(hub, "site", repository, **options)

        yield SimpleNamespace(
            server=server, hub=hub, repository=repository, push=pushed, record=lambda: server.items["1"]
        )


@pytest.mark.parametrize("role", ["user", "editor", "admin"])
def test_every_kind_of_account_can_push_and_a_later_push_sends_only_what_differs(eprints, role):
    first = eprints.push()
    capture(eprints.hub, {**FILES, "index.html": b"<title>Floods</title>"})
    eprints.hub.withdraw("site", "style.css", "A mistake")
    eprints.server.uploads.clear()
    eprints.push()
    [document] = documents_of(eprints.record())
    assert (text(eprints.record(), "title"), text(document, "main")) == ("Floods", "content/2/index.html")
    assert [name for name in eprints.server.uploads if name.startswith("content/")] == ["content/2/index.html"]
    assert "content/0/style.css" not in files_in(document)
    assert ["no other field was read back" in warning for warning in first.warnings] == [True] * (role == "user")


def test_a_placeholder_is_found_on_a_later_page(eprints):
    identifier = eprints.repository.reserve("key")
    eprints.server.items.update({str(number): etree.Element(f"{{{EP3}}}eprint") for number in range(2, 50)})
    assert eprints.repository.reserve("key") == identifier == "1"


def test_a_depositors_pull_says_who_may(eprints):
    eprints.push()
    eprints.server.role = "user"
    with pytest.raises(CrateServerError, match="only to staff"):
        pull(eprints.hub, eprints.repository, "1")


def test_a_document_that_staff_closed_and_their_doi_are_changes_in_custody(eprints):
    eprints.push()
    put_field(documents_of(eprints.record())[0], "security", "staffonly")
    put_field(eprints.record(), "id_number", "10.1234/tides")
    [back] = pull(eprints.hub, eprints.repository, "1")
    assert list(map(str, back.differences)) == [
        'metadata identifier: it was empty and is "10.1234/tides"',
        "access the package: it was open and is closed",
    ]
    assert (back.current, AccessPolicy(eprints.hub.package("site")).of_package) == (False, Access(True))


@either_account
def test_a_push_keeps_all_that_staff_set(eprints):
    eprints.push()
    record = eprints.record()
    staff = {"id_number": "10.1234/tides", "suggestions": "Check the dates", "volume": "3", "abstract": "By staff."}
    for name, value in staff.items():
        put_field(record, name, value)
    [document] = documents_of(record)
    put_field(document, "security", "staffonly")
    put_field(document, "license", "cc_by")
    letter = "<document><docid>900</docid><security>public</security><files><file><fileid>901</fileid>"
    letter += "<filename>letter.txt</filename><data>eA==</data></file></files></document>"
    document.addnext(etree.fromstring(f'<a xmlns="{EP3}">{letter}</a>')[0])
    capture(eprints.hub, {**FILES, "more.txt": b"more"})
    eprints.hub.describe("site", Metadata("Tides of 2030", "By the hub.", subjects=("sea",)))

    warnings = eprints.push().warnings

    assert {name: text(record, name) for name in staff} == staff
    assert (text(record, "title"), text(record, "keywords"), text(document, "license")) == (
        "Tides of 2030",
        "sea",
        "cc_by",
    )
    terms = terms_by_file(record)
    assert (terms.pop("letter.txt"), set(terms.values()), "content/2/more.txt" in terms) == (PUBLIC, {STAFF_ONLY}, True)
    assert "they stay: abstract" in warnings[0]


def test_a_title_that_staff_edited_is_the_hubs_to_change_once_it_is_accepted(eprints):
    eprints.push()
    put_field(eprints.record(), "title", "Tides, revised")
    [back] = pull(eprints.hub, eprints.repository, "1", accept=True)
    assert [change.kind for change in back.differences] == ["metadata"]
    assert eprints.hub.package("site").current.metadata.title == "Tides, revised"
    eprints.hub.describe("site", Metadata("Floods"))
    assert (eprints.push().warnings, text(eprints.record(), "title")) == ((), "Floods")


@either_account
def test_a_restriction_is_tightened_by_a_push_and_never_loosened(eprints):
    def terms():
        eprints.push()
        held = terms_by_file(eprints.record())
        assert held["content/0/index.html"] == PUBLIC
        return {held[name] for name in held if "style.css" in name}

    assert terms() == {PUBLIC}
    eprints.hub.restrict("site", "style.css", until="2098-01-01")
    assert terms() == {("staffonly", "2098-01-01")}
    capture(eprints.hub, {**FILES, "style.css": b"newer"})
    assert terms() == {("staffonly", "2098-01-01")}
    eprints.hub.restrict("site", "style.css")
    assert terms() == {STAFF_ONLY}
    eprints.hub.lift("site", "style.css")
    capture(eprints.hub, {**FILES, "style.css": b"newest"})
    assert terms() == {STAFF_ONLY}


@either_account
def test_an_embargo_does_not_reopen_what_staff_closed(eprints):
    eprints.push()
    put_field(documents_of(eprints.record())[0], "security", "staffonly")
    eprints.hub.restrict("site", "style.css", until="2098-01-01")
    eprints.push()
    assert set(terms_by_file(eprints.record()).values()) == {STAFF_ONLY}


@pytest.mark.parametrize(
    ("role", "field", "value"), [("user", "license", "cc_by"), ("editor", "security", "validuser")]
)
def test_a_closed_file_leaves_a_document_whose_audience_is_unknown(eprints, field, value):
    eprints.push()
    put_field(document := documents_of(eprints.record())[0], field, value)
    eprints.hub.restrict("site", "style.css", until="2098-01-01")
    warnings = eprints.push().warnings
    assert (terms_by_file(eprints.record())["content/0/style.css"], text(document, field)) == (STAFF_ONLY, value)
    assert any("an embargo might undo" in warning for warning in warnings)


@either_account
def test_a_title_that_the_tables_cannot_hold_fails_the_push(eprints):
    eprints.hub.describe("site", Metadata("Bakery \U0001f950"))
    with pytest.raises(CrateServerError, match=r'its title is .*, without "Bakery.*U\+1F950'):
        eprints.push()
    eprints.hub.describe("site", Metadata("Bakery"))
    eprints.push()
    assert (len(eprints.server.items), text(eprints.record(), "title")) == (1, "Bakery")
    eprints.hub.describe("site", Metadata(subjects=("\U0001f950",)))
    with pytest.raises(CrateServerError, match=r"U\+1F950"):
        eprints.push()


def test_bodies_are_corporate_creators_and_are_not_cut(eprints):
    body = "Harbour Society, Standing Committee on Tides and Currents and Moorings and Lights and Buoys"
    eprints.hub.describe("site", Metadata(creators=("Doe, Jo", "Zoning Board", body)))
    eprints.push()
    record = eprints.record()
    assert [item.text for item in record.iterfind("{*}corp_creators/{*}item")] == ["Zoning Board", body]
    assert [node.text for node in record.iter("{*}family", "{*}given")] == ["Doe", "Jo"]
    assert pull(eprints.hub, eprints.repository, "1")[0].differences == ()


def test_a_large_package_goes_in_parts_and_too_large_a_file_is_refused_before_anything_is_sent(eprints):
    eprints.server.max_request = 100 * 2**10
    small = open_repository(eprints.hub, "small")
    noise = random.Random(1).randbytes
    capture(eprints.hub, {"large.bin": noise(90_000)})
    capture(eprints.hub, {f"{number}.bin": noise(60_000) for number in range(3)})
    with pytest.raises(CrateServerError, match=r"cannot take large\.bin .*max_upload_filesize.*--current-only"):
        push(eprints.hub, "site", small)
    assert not eprints.server.items
    push(eprints.hub, "site", small, current_only=True)
    assert pull(eprints.hub, small, "1")[0].differences == ()


@either_account
def test_an_empty_file_is_no_failure(eprints, role):
    capture(eprints.hub, {"empty.txt": b""})
    doubts = [warning for warning in eprints.push().warnings if "no checksum for content/1/empty.txt" in warning]
    assert len(doubts) == (role == "user")


@pytest.mark.parametrize(("role", "current_only"), [("editor", False), ("user", True)])
def test_a_redacted_file_is_put_back_only_after_a_pull_of_that_very_change(eprints, role, current_only):
    def style():
        return files_in(eprints.record())["content/0/style.css"]

    def redact_and_be_refused(data):
        put_field(style(), "data", base64.b64encode(data).decode()).set("encoding", "base64")
        put_field(style(), "hash", hashlib.md5(data).hexdigest())
        put_field(style(), "filesize", str(len(data)))
        with pytest.raises(CrateServerError, match=r"would undo that: content/0/style\.css\. Run `crate hub pull`"):
            eprints.push(current_only=current_only)
        assert base64.b64decode(text(style(), "data")) == data

    eprints.push(current_only=current_only)
    redact_and_be_refused(b"[redacted]")
    eprints.server.role = "editor"
    pull(eprints.hub, eprints.repository, "1")
    eprints.server.role = role
    assert eprints.push(current_only=current_only).warnings[0].endswith("are put back: content/0/style.css.")
    assert base64.b64decode(text(style(), "data")) == FILES["style.css"]
    redact_and_be_refused(b"[redacted]")


def test_the_crate_of_a_closed_file_follows_it_to_a_new_name(eprints):
    eprints.hub.restrict("site", "style.css")
    eprints.push(current_only=True)
    eprints.hub.lift("site", "style.css")
    capture(eprints.hub, {"index.html": FILES["index.html"], "moved.css": FILES["style.css"]})
    eprints.push(current_only=True)
    terms = terms_by_file(eprints.record())
    assert [terms[name] for name in terms if "moved.css" in name] == [STAFF_ONLY] * 2
