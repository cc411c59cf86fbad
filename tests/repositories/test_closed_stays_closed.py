"""A restricted file, sent through every registered format and every type of repository, stays closed or is refused.

What a format or a stand-in holds is read here by other means than the product's own readers.
"""

import re
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import pytest
from lxml import etree

from crate_server.errors import CrateServerError
from crate_server.hub import AccessPolicy, Hub, Metadata
from crate_server.repositories import Repository, folder_repository, open_repository, pull, push
from crate_server.repositories.lrcrud_service import LrcrudService
from crate_server.repositories.registry import _CLASSES
from crate_server.spokes import RestrictedError, export_package
from crate_server.spokes.registry import format_names
from tests.support.exports import add_ocfl_version, reseal_bag
from tests.support.hubs import capture
from tests.support.reference import tree_bytes
from tests.support.repositories import example_service, hub_with
from tests.support.servers import serve_wsgi
from tests.support.stand_in_eprints import StandInEPrints, terms_by_file
from tests.support.stand_in_servers import USER, StandInDSpace, StandInFedora

FILES = {"index.html": b"<title>Tides</title>", "secret.txt": b"hunter2"}
SECRETS = {name for n in (0, 1) for name in (f"content/{n}/secret.txt", f"metadata/{n}/secret.txt.crate.xml")}
LOGIN = {"user": USER, "password_env": "STAND_IN_LOGIN"}
STAFF_ONLY = "\tpermissions:-r 'Administrator'"


def closed_in_saf(text):
    return {line.split("\t")[0] for line in text.splitlines() if line.endswith(STAFF_ONLY)}


def closed_in_eprint(record):
    return {name for name, terms in terms_by_file(record).items() if terms == ("staffonly", "")}


def closed_in_sip(folder):
    mets = etree.parse(folder / "mets.xml")
    audiences = {node.get("ID"): node.xpath(".//@CONTEXTCLASS") for node in mets.iter("{*}amdSec")}
    files = (file for file in mets.iter("{*}file") if audiences.get(file.get("ADMID")) == ["REPOSITORY MGR"])
    return {file[0].get("{http://www.w3.org/1999/xlink}href") for file in files}


CLOSED_IN = {
    "dspace-saf": lambda out: closed_in_saf(next(out.rglob("contents")).read_text()),
    "dspace-mets": closed_in_sip,
    "eprints": lambda out: closed_in_eprint(etree.parse(out).getroot()[0]),
}


def restrict_two_versions(hub):
    capture(hub, FILES)
    capture(hub, {**FILES, "secret.txt": b"hunter3"})
    hub.restrict("site", "secret.txt")
    return hub


def test_a_restricted_file_is_still_restricted_or_refused_everywhere(tmp_path, monkeypatch):
    commands_store, environment = example_service(tmp_path / "commands", "dspace")
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    dspace, eprints, fedora = StandInDSpace(), StandInEPrints(), StandInFedora()
    service = LrcrudService(folder_repository(tmp_path / "served"))
    with ExitStack() as servers:
        urls = {app: servers.enter_context(serve_wsgi(app)) for app in (dspace, eprints, fedora, service)}
        sword = {"type": "sword", **LOGIN}
        tables = {
            "folder": {"format": "dspace-mets", "path": str(tmp_path / "store")},
            "bags": {"path": str(tmp_path / "bags")},
            "lrcrud": {"type": "lrcrud", "format": "dspace-saf", "url": urls[service]},
            "dspace-mets": {
                **sword,
                "format": "dspace-mets",
                "url": f"{urls[dspace]}/swordv2",
                "collection": "123456789/2",
            },
            "eprints": {**sword, "format": "eprints", "url": urls[eprints]},
            "fedora": {"type": "fedora", "url": f"{urls[fedora]}/rest", **LOGIN},
        }
        hub = restrict_two_versions(hub_with(tmp_path / "hub", **{f"to-{name}": tables[name] for name in tables}))
        repositories = {name: open_repository(hub, f"to-{name}") for name in tables}
        repositories["commands"] = open_repository(Hub(tmp_path / "commands"), "dspace")
        assert set(repositories) >= set(_CLASSES)
        closed_there = {
            "folder": lambda: closed_in_sip(next((tmp_path / "store").glob("[!.]*"))),
            "lrcrud": lambda: CLOSED_IN["dspace-saf"](next((tmp_path / "served").glob("[!.]*"))),
            "eprints": lambda: closed_in_eprint(eprints.items["1"]),
            "commands": lambda: closed_in_saf((commands_store / "101/policies").read_text()),
        }

        def outcome(send, closed):
            try:
                send()
            except RestrictedError as error:
                assert error.paths == ("secret.txt",) and "secret.txt" in str(error)
                return "refused"
            assert closed is not None, "It went out, and nothing here can tell that it is closed."
            assert {name for name in closed() if "/" in name} == SECRETS
            return "closed"

        formats = {}
        for name in format_names():
            out = tmp_path / f"as-{name}"
            reader = CLOSED_IN.get(name)
            formats[name] = outcome(partial(export_package, hub, "site", out, name), reader and partial(reader, out))
            assert out.exists() == (formats[name] == "closed")
        pushes = {
            name: outcome(partial(push, hub, "site", one), closed_there.get(name)) for name, one in repositories.items()
        }

    assert {name for name in formats if formats[name] == "closed"} == set(CLOSED_IN)
    assert {name for name in pushes if pushes[name] == "closed"} == set(closed_there)
    assert (dspace.items, list(fedora.items), (tmp_path / "bags").exists()) == ({}, ["sites"], False)


@pytest.fixture
def stored(tmp_path):
    def store(format):
        hub = hub_with(tmp_path / "hub", there={"format": format, "path": str(tmp_path / "store")})
        capture(hub, FILES)
        repository = open_repository(hub, "there")
        return hub, repository, tmp_path / "store" / push(hub, "site", repository).identifier

    return store


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_a_whole_item_is_replaced_with_its_restrictions_fields_and_licence(stored):
    hub, repository, folder = stored("dspace-saf")
    item = folder / "saf/item_000"
    doi = '<dcvalue element="identifier" qualifier="doi">10.1234/tides</dcvalue>'
    edit(item / "dublin_core.xml", "</dublin_core>", f"{doi}</dublin_core>")
    edit(item / "contents", "secret.txt\tbundle:ORIGINAL\n", f"secret.txt{STAFF_ONLY}\nlicense.txt\tbundle:LICENSE\n")
    added = {"license.txt": b"Terms.", "metadata_local.xml": b'<dublin_core schema="local"/>'}
    for name, data in added.items():
        (item / name).write_bytes(data)
    capture(hub, {**FILES, "secret.txt": b"hunter3"})
    hub.describe("site", Metadata("Floods"))

    warnings = push(hub, "site", repository).warnings

    record = (item / "dublin_core.xml").read_text()
    assert (doi in record, ">Floods<" in record, ">Tides<" in record) == (True, True, False)
    assert added.items() <= tree_bytes(item).items()
    assert {name for name in CLOSED_IN["dspace-saf"](item) if "/" in name} == {
        re.sub("/1/", "/2/", name) for name in SECRETS
    }
    assert [warning.rpartition(": ")[2] for warning in warnings] == ["dc.identifier.doi.", "secret.txt."]


def test_a_replaced_eprint_keeps_its_security_licence_and_fields(stored):
    hub, repository, folder = stored("eprints")
    edit(folder / "site.xml", "<security>public</security>", "<security>validuser</security><license>cc_by</license>")
    edit(folder / "site.xml", "<documents>", "<divisions><item>sea</item></divisions><documents>")
    capture(hub, {**FILES, "more.txt": b"more"})
    push(hub, "site", repository)
    record = etree.parse(folder / "site.xml").getroot()[0]
    assert closed_in_eprint(record) == set(terms_by_file(record))
    assert (record.findtext(".//{*}license"), record.findtext("{*}divisions/{*}item")) == ("cc_by", "sea")


def test_a_file_added_to_the_view_of_an_ocfl_object_stops_a_push(stored):
    hub, repository, folder = stored("ocfl")
    add_ocfl_version(next(folder.rglob("0=ocfl_object_1.1")).parent, {"site/letter.txt": b"Dear all"})
    with pytest.raises(CrateServerError, match=r"would erase letter\.txt"):
        push(hub, "site", repository)


@pytest.mark.parametrize("addition", ["file", "field"])
def test_what_a_format_cannot_keep_stops_a_push_until_it_is_taken_in(stored, addition):
    hub, repository, folder = stored("bagit")
    bag = next(folder.iterdir())
    if addition == "file":
        (bag / "data/letter.txt").write_text("Dear all")
    else:
        edit(bag / "bag-info.txt", "Payload-Oxum", "External-Identifier: 10.1234/tides\nPayload-Oxum")
    reseal_bag(bag)
    before = tree_bytes(bag)
    with pytest.raises(CrateServerError, match=r"would erase (letter\.txt|the field identifier); take that in"):
        push(hub, "site", repository)
    assert tree_bytes(bag) == before
    pull(hub, repository, folder.name, accept=True)
    push(hub, "site", repository)
    assert pull(hub, repository, folder.name)[0].differences == ()


def test_a_damaged_item_is_replaced_unasked_only_if_it_can_hold_no_restriction(stored):
    hub, repository, folder = stored("dspace-mets")
    (folder / "content/0/secret.txt").write_text("rot")
    with pytest.raises(RestrictedError, match="cannot be read, so what was set there cannot be kept"):
        push(hub, "site", repository)
    assert "cannot be read" in push(hub, "site", repository, allow_restricted=True).warnings[0]
    assert AccessPolicy(hub.package("site")).restricted() == {}


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [("contents", STAFF_ONLY, "", "it did not close"), ("dublin_core.xml", "Tides", "?", 'its title is "\\?"')],
)
def test_a_repository_of_another_type_is_read_back_too(tmp_path, name, old, new, message):
    store = folder_repository(tmp_path / "store")

    class Careless(Repository):
        reserve, get, delete = store.reserve, store.get, store.delete

        def put(self, identifier, item):
            store.put(identifier, item)
            edit(tmp_path / "store" / identifier / "saf/item_000" / name, old, new)

    hub = restrict_two_versions(hub_with(tmp_path / "hub"))
    with pytest.raises(CrateServerError, match=f"was sent, but not stored as it was: {message}"):
        push(hub, "site", Careless(replace(store.settings, format="dspace-saf")))


def test_the_bundles_and_options_that_staff_added_to_a_saf_item_stay(stored):
    hub, repository, folder = stored("dspace-saf")
    item = folder / "saf/item_000"
    kept = [
        "agreement.pdf\tbundle:LICENSE",
        "transcript.txt\tbundle:TEXT",
        "cover.jpg\tbundle:THUMBNAIL\tdescription:Mór",
    ]
    generated = ["content/0/secret.txt.txt\tbundle:TEXT", "deposit.zip\tbundle:SWORD"]
    registered = "-r -s 0 -f film.mp4"
    for line in (*kept, *generated):
        (item / line.split("\t")[0]).write_text("By staff")
    edit(item / "contents", "secret.txt\tbundle:ORIGINAL", "secret.txt\tbundle:ORIGINAL\tdescription:A caption")
    with (item / "contents").open("a", encoding="utf-8") as contents:
        contents.write("\n".join((*kept, *generated, registered)))
    capture(hub, {**FILES, "secret.txt": b"hunter3"})

    [warning] = push(hub, "site", repository).warnings

    lines = set((item / "contents").read_text("utf-8").splitlines())
    captioned = ("content/0/secret.txt\tbundle:PRESERVATION", "content/2/secret.txt\tbundle:ORIGINAL")
    assert lines >= {*kept, registered, *(f"{line}\tdescription:A caption" for line in captioned)}
    assert [(item / line.split("\t")[0]).read_text() for line in kept] == ["By staff"] * 3
    assert warning.endswith("left out: content/0/secret.txt.txt, deposit.zip.") and not lines & set(generated)


def test_a_bags_added_tags_stay_and_its_tag_files_are_not_erased_unasked(stored):
    hub, repository, folder = stored("bagit")
    bag = next(folder.iterdir())
    tags = "Contact-Name: Jo Doe\nExternal-Identifier: shelf 12\n"
    edit(bag / "bag-info.txt", "Payload-Oxum", f"{tags}Payload-Oxum")
    (bag / "notes.txt").write_text("Checked")
    reseal_bag(bag)
    with pytest.raises(CrateServerError, match=r"cannot keep: notes\.txt.*--allow-overwrite"):
        push(hub, "site", repository)
    erased, stay = push(hub, "site", repository, allow_overwrite=True).warnings
    assert erased.endswith("notes.txt. They are erased.") and stay.endswith("Contact-Name, External-Identifier.")
    info = (bag / "bag-info.txt").read_text()
    assert (info.count(tags), info.count("Payload-Oxum"), info.count("Title")) == (1, 1, 1)


@pytest.mark.parametrize(
    ("format", "name"), [("dspace-saf", "metadata/0/secret.txt.crate.xml"), ("ocfl", "site/secret.txt")]
)
def test_a_file_changed_in_a_folder_stops_a_push_until_it_is_pulled(stored, format, name):
    hub, repository, folder = stored(format)

    def change(data):
        if format == "ocfl":
            add_ocfl_version(next(folder.rglob("0=ocfl_object_1.1")).parent, {name: data})
        else:
            (folder / "saf/item_000" / name).write_bytes(data)

    change(b"[redacted]")
    pull(hub, repository, folder.name)
    change(b"[redacted again]")
    with pytest.raises(CrateServerError, match=r"would undo that: \S*secret\.txt"):
        push(hub, "site", repository)
    pull(hub, repository, folder.name)
    assert "the package's own are put back" in push(hub, "site", repository).warnings[0]
