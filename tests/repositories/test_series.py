"""Pushing one series to each kind of repository."""

import shutil
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Hub, Metadata
from crate_server.repositories import PartlyPushedError, folder_repository, open_repository, pull, push
from crate_server.repositories.lrcrud_service import LrcrudService
from crate_server.spokes import RestrictedError
from tests.repositories.test_every_repository import KINDS, LOGIN, STEPS
from tests.support.commands import run_crate
from tests.support.exports import FORMATS, assert_valid
from tests.support.reference import tree_bytes
from tests.support.repositories import Unreliable, example_service, hub_with
from tests.support.series_hubs import REPORTS, SITE_FILES, capture_water, slow_but
from tests.support.servers import serve_wsgi

SERIES = "Annual reports"
REVISED = SITE_FILES | {"reports/2024.pdf": b"%PDF-1.4 revised"}


@pytest.fixture
def remote(request, tmp_path):
    if request.param == "lrcrud":
        app, path, table = LrcrudService(folder_repository(tmp_path / "store")), "", {"type": "lrcrud"}
    else:
        make, path, table = KINDS[request.param]
        app = make()
        table = {**table, **LOGIN, **({"in_progress": True} if request.param == "dspace" else {})}
    with ExitStack() as stack:
        network = Unreliable(app)
        url = stack.enter_context(serve_wsgi(network))
        hub = capture_water(hub_with(tmp_path / "hub", there={**table, "url": url + path}))
        yield SimpleNamespace(hub=hub, network=network, there=open_repository(hub, "there"), kind=request.param)


def in_folder(tmp_path, format):
    hub = capture_water(hub_with(tmp_path / "hub", there={"format": format, "path": str(tmp_path / "store")}))
    return hub, open_repository(hub, "there")


def outcomes(pushed):
    return [one.outcome for one in pushed.objects]


def items(pushed):
    return [one.identifier for one in pushed.objects]


@pytest.mark.parametrize("remote", slow_but("eprints", STEPS), indirect=True)
def test_each_document_keeps_its_item_through_interruptions_and_changes(remote):
    hub = remote.hub
    master = hub.package("water").master
    for step in STEPS[remote.kind][:2]:
        remote.network.cut_at = step
        with pytest.raises(CrateServerError, match="broke off"):
            push(hub, "water", remote.there, series=SERIES)
        shutil.rmtree(hub.work_dir("water"))
    first = push(hub, "water", remote.there, series=SERIES)
    assert (outcomes(first), hub.package("water").master) == (["created", "created"], master)
    if remote.kind in ("dspace", "eprints"):
        assert len(remote.network.app.items) == 2

    capture_water(hub, SITE_FILES | {"outsider.txt": b"changed"})
    remote.network.cut_at = ".*"
    assert outcomes(push(hub, "water", remote.there, series=SERIES)) == ["unchanged", "unchanged"]
    assert remote.network.cut_at, "A request was sent."
    remote.network.cut_at = None

    capture_water(hub, REVISED)
    hub.describe("water", Metadata(rights="CC0"))
    capture_water(hub, REVISED)
    second = push(hub, "water", remote.there, series=SERIES)
    assert (outcomes(second), items(second)) == (["updated", "updated"], items(first))
    assert not [warning for warning in second.warnings if "were set there, and" in warning or "put back" in warning]
    [back] = pull(hub, remote.there, items(second)[1])
    assert (back.package, back.series, back.differences, hub.names()) == ("water", SERIES, (), ["water"])
    assert_valid(hub)


@pytest.mark.parametrize("format", slow_but("dspace-saf", FORMATS))
def test_a_series_as_one_object_is_updated_beside_the_whole_package(tmp_path, format):
    hub, there = in_folder(tmp_path, format)
    whole = push(hub, "water", there)
    before = tree_bytes(tmp_path / "store" / whole.identifier)
    with pytest.raises(UsageError, match="holds the whole package"):
        push(hub, "water", there, series="Minutes", identifier=whole.identifier)
    first = push(hub, "water", there, series="Minutes")
    files = {path: data for path, data in SITE_FILES.items() if path != "minutes/may.html"}
    capture_water(hub, files | {"minutes/hearings/june.txt": b"Corrected."})
    second = push(hub, "water", there, series="Minutes")
    assert (outcomes(second), second.identifier, second.warnings) == (["updated"], first.identifier, ())
    assert tree_bytes(tmp_path / "store" / whole.identifier) == before
    assert hub.package("water").master.objid == whole.objid
    assert push(hub, "water", there).identifier == whole.identifier != first.identifier


@pytest.mark.slow
@pytest.mark.parametrize("product", ["dspace", "eprints"])
def test_a_series_goes_through_a_repositorys_commands(tmp_path, monkeypatch, product):
    for name, value in example_service(tmp_path, product)[1].items():
        monkeypatch.setenv(name, value)
    hub = capture_water(Hub(tmp_path))
    first = push(hub, "water", open_repository(hub, product), series=SERIES)
    second = push(capture_water(hub, REVISED), "water", open_repository(hub, product), series=SERIES)
    assert (outcomes(second), items(second)) == (["unchanged", "updated"], items(first))


def test_a_push_names_the_other_items_in_which_a_restricted_file_is_still_open(tmp_path):
    hub, there = in_folder(tmp_path, "eprints")

    def named(**options):
        return " ".join(line for line in push(hub, "water", there, **options).warnings if "Other items" in line)

    whole = push(hub, "water", there).identifier
    closed, other = items(push(hub, "water", there, series=SERIES))
    minutes = push(hub, "water", there, series="Minutes").identifier
    hub.restrict("water", "reports/2023.pdf")
    warning = named(series="Minutes")
    assert f"{whole} (reports/2023.pdf), {closed} (reports/2023.pdf)." in warning and other not in warning
    hub.restrict("water", "minutes/hearings/june.txt")
    assert f"{closed} (reports/2023.pdf), {minutes} (minutes/hearings/june.txt)." in named()
    assert closed not in named(series=SERIES)
    assert named(series="Minutes") == named() == ""


def test_a_document_that_left_is_named_and_stays(tmp_path):
    hub, there = in_folder(tmp_path, "bagit")
    first = push(hub, "water", there, series=SERIES)
    before = tree_bytes(tmp_path / "store")
    capture_water(hub, {path: data for path, data in SITE_FILES.items() if path != "reports/2023.pdf"})
    second = push(hub, "water", there, series=SERIES)
    assert (outcomes(second), items(second)) == (["unchanged", "left"], items(first)[::-1])
    assert second.warnings[0].endswith("2023.pdf, which has left the series. It was neither updated nor deleted.")
    hub.withdraw("water", "reports/2023.pdf", "A mistake")
    assert "which was withdrawn" in push(hub, "water", there, series=SERIES).warnings[0]
    hub.withdraw("water", "reports/2024.pdf", "A mistake")
    with pytest.raises(UsageError, match=f"has no file.*What it had stays in there: {', '.join(items(first))}"):
        push(hub, "water", there, series=SERIES)
    assert tree_bytes(tmp_path / "store") == before
    assert outcomes(push(hub, "water", there, series="Hearings", objects="each")) == ["created"]
    assert outcomes(push(hub, "water", there, series="Minutes", objects="each")) == ["unchanged", "created"]


@pytest.mark.parametrize("format", slow_but("dspace-saf", ["dspace-saf", "directory"]))
def test_a_document_changed_there_is_refused_and_the_others_are_sent(tmp_path, format):
    hub, there = in_folder(tmp_path, format)
    first = push(hub, "water", there, series=SERIES)
    redacted = next((tmp_path / "store" / items(first)[0]).rglob("2023.pdf"))
    redacted.write_text("Redacted")
    capture_water(hub, SITE_FILES | dict.fromkeys(REPORTS, b"%PDF-1.4 revised"))
    with pytest.raises(PartlyPushedError, match=r"1 document.*reports/2023\.pdf: .*would undo that") as raised:
        push(hub, "water", there, series=SERIES)
    assert (outcomes(raised.value.pushed), redacted.read_text()) == (["refused", "updated"], "Redacted")
    pull(hub, there, items(first)[0])
    assert outcomes(push(hub, "water", there, series=SERIES)) == ["updated", "unchanged"]


def test_a_restriction_reaches_the_item_and_what_staff_set_stays(tmp_path):
    hub, there = in_folder(tmp_path, "dspace-saf")
    first = push(hub, "water", there, series="Minutes", objects="each")
    item = tmp_path / "store" / items(first)[1] / "saf/item_000"
    doi = '<dcvalue element="identifier" qualifier="doi">10.1234/may</dcvalue>'
    record = item / "dublin_core.xml"
    record.write_text(record.read_text().replace("</dublin_core>", f"{doi}</dublin_core>"))
    hub.restrict("water", "minutes/may.html")
    assert outcomes(push(hub, "water", there, series="Minutes", objects="each")) == ["unchanged", "updated"]
    assert "may.html\tbundle:ORIGINAL\tpermissions:-r 'Administrator'" in (item / "contents").read_text()
    assert doi in record.read_text() and "Meeting in May" not in record.read_text()

    hub.lift("water", "minutes/may.html")
    warnings = push(hub, "water", there, series="Minutes", objects="each").warnings
    assert warnings[-1].endswith("and stay so: minutes/may.html.")


def test_a_restricted_document_stops_the_push_before_anything_is_reserved(tmp_path):
    hub, there = in_folder(tmp_path, "bagit")
    hub.restrict("water", "reports/2024.pdf")
    with pytest.raises(RestrictedError, match=r"1 restricted file: reports/2024\.pdf"):
        push(hub, "water", there, series=SERIES)
    assert not (tmp_path / "store").exists()
    assert push(hub, "water", there, series="Minutes").warnings == ()


@pytest.mark.slow
def test_the_command_makes_a_deleted_item_again_only_when_asked(tmp_path):
    hub, there = in_folder(tmp_path, "bagit")
    there.delete(items(push(hub, "water", there, series=SERIES))[0])
    refused = run_crate("hub", "push", "water", "there", "--series", SERIES, "--resend", "--hub", hub.folder, status=3)
    assert "pass --new to deposit reports/2023.pdf again" in refused.stderr
    assert refused.stdout.endswith("in there: 1 refused, 1 updated.\n")
    assert outcomes(push(hub, "water", there, series=SERIES, resend=True, new=True)) == ["created", "updated"]
