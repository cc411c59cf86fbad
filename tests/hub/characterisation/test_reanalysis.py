"""Taking up corrected findings as a new snapshot: by `crate hub reanalyse`, and by a full harvest."""

import json
import shutil
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import pytest
from click.testing import CliRunner

from crate_server.cli.hub.reanalyse import reanalyse_command
from crate_server.crate import BytesContent, Crate, Description, Expression, Resource
from crate_server.hub import Curation, Hub, Provenance, Source, omission
from crate_server.hub.characterisation import characteriser
from crate_server.hub.model import Access, Derivation
from crate_server.hub.validation import validate
from crate_server.spokes.importing.reanalysis import reanalyse
from tests.support.descriptions import identified, jhove_report, verdict_line
from tests.support.formats import pdf
from tests.support.oai_servers import harvest_site, publisher, write_files
from tests.support.reference import PROJECT, tree_bytes

CAPTURED = "2011-05-06T07:08:09Z"
HEADERS = Description("http", "GET", "", b"200 OK")
HOUSE_RULE = """format = 2
[[analysis.plugin]]
label = "house"
exec = ["sh", "check.sh", "%s"]
"""
VERDICT = """echo '{"crate_verdict": "valid", "covers": "the house rule"}'; echo "$1"\n"""


@contextmanager
def misjudging():
    """As an earlier release did."""
    with mock.patch.object(characteriser, "validity_of", return_value=("invalid", "JHOVE PDF-hul: not well-formed")):
        yield


@pytest.fixture
def hub(tmp_path):
    hub = Hub(tmp_path / "hub")
    descriptions = (HEADERS, identified(), jhove_report("Not well-formed", "PDF-hul", ""))
    source = Source("Imported.", site_url="http://site.example/", captured=CAPTURED)
    with misjudging(), hub.update("site", source) as update:
        for path in ("two.pdf", "copy/caf%C3%A9.pdf"):
            resource = Resource((Expression("application/pdf", BytesContent(pdf("2.0"))),), path, f"http://a/{path}")
            provenance = Provenance(CAPTURED, "application/pdf; q=1", Derivation("a.doc", "urn:a"))
            update.add(Crate(path, descriptions, resource), provenance=provenance)
        update.curate("two.pdf", Curation(Access(is_closed=True), "Reports"))
        update.note_omissions([omission("failed", ["gone.html"])])
        update.commit()
    return hub


def run(hub, *arguments, status=0):
    result = CliRunner().invoke(reanalyse_command, ["site", "--hub", str(hub.folder), *arguments])
    assert result.exit_code == status, (result.output, result.exception)
    return result


def with_house_rule(hub, script=VERDICT):
    (hub.folder / "hub.toml").write_text(HOUSE_RULE)
    (hub.folder / "check.sh").write_text(script)
    return Hub(hub.folder)


def test_findings_are_corrected_and_all_else_is_kept(hub):
    said = run(hub, "--no-tools").stdout
    assert said == "Analysed 2 files of site. Snapshot 1: 2 redescribed; 2 now not checked.\n"
    before, after = hub.package("site").snapshots
    for old, new in zip(before.files(), after.files(), strict=True):
        assert new.findings.validity_note == "JHOVE does not know PDF 2.0"
        renewed = {name: getattr(old, name) for name in ("identifier", "crate", "capture", "ingested", "findings")}
        assert replace(new, **renewed) == old
        assert after.package.descriptions(new) == before.package.descriptions(old)
    assert (after.captured, after.capturing_snapshot.number) == (CAPTURED, 0)
    assert (after.events[0].type, after.head.capture) == ("METADATA_MODIFICATION", None)
    assert validate(after.package.folder).problems == ()
    assert run(hub, "--no-tools").stdout == "Analysed 2 files of site; nothing is new.\n"


def test_the_hubs_tools_see_each_file_under_its_own_name(hub):
    found = json.loads(run(with_house_rule(hub), "--json").stdout)
    assert (found["snapshot"], found["redescribed"], found["verdicts"]) == (1, 2, {"valid": 2})
    package = hub.package("site")
    for path, name in (("two.pdf", "./two.pdf"), ("copy/caf%C3%A9.pdf", "./copy/café.pdf")):
        house, *kept = package.descriptions(package.current.file(path))
        assert (house.text.splitlines()[1], [tool.label for tool in kept]) == (name, ["http", "siegfried", "jhove"])
    assert reanalyse(Hub(hub.folder), "site").snapshot is None


def test_a_failure_replaces_no_success(hub):
    run(with_house_rule(hub))
    result = run(with_house_rule(hub, "exit 1"))
    assert "house failed on 2 files" in result.stderr
    assert "nothing is new" in result.stdout


def with_sites_own(hub, description):
    with hub.update("site") as update:
        update.add_file("own.txt", b"text", descriptions=[description, identified()])
        update.commit()
    return with_house_rule(hub)


def house_commands(hub):
    package = hub.package("site")
    return [tool.exec for tool in package.descriptions(package.current.file("own.txt")) if tool.label == "house"]


def test_what_another_command_gave_under_the_same_label_is_kept(hub):
    hub = with_sites_own(hub, Description("house", "catalogue %s", "", b"Known only to the site."))
    assert run(hub).stderr == ""
    assert house_commands(hub) == ["sh check.sh %s", "catalogue %s"]
    assert "nothing is new" in run(hub).stdout


def test_another_commands_verdict_is_replaced_with_a_warning(hub):
    hub = with_sites_own(hub, verdict_line("house", crate_verdict="invalid", covers="the old rule"))
    assert "house replaced the verdict of another command with that label on 1 file." in run(hub).stderr
    assert house_commands(hub) == ["sh check.sh %s"]
    assert hub.package("site").current.file("own.txt").findings.validity == "valid"


@pytest.mark.parametrize("options", [[], ["--no-tools"]])
def test_a_damaged_file_costs_only_itself(hub, options):
    with hub.update("site") as update:
        update.add_file("bad.txt", b"sound", descriptions=[identified()])
        update.add_file("lost.txt", b"here", descriptions=[identified()])
        snapshot = update.commit()
    for path in ("bad.txt", "lost.txt"):
        snapshot.package.locate(snapshot.file(path).content.location).unlink()
    snapshot.package.locate(snapshot.file("bad.txt").content.location).write_bytes(b"rotted")
    found = json.loads(run(with_house_rule(hub), "--json", *options, status=3).stdout)
    assert (list(found["skipped"]), found["redescribed"]) == (["bad.txt", "lost.txt"], 2)


def test_a_released_package_is_reanalysed_without_being_rewritten(tmp_path):
    hub = with_house_rule(Hub(shutil.copytree(PROJECT / "tests/fixtures/hub-1", tmp_path / "hub")))
    before = hub.package("tides").current
    stored = tree_bytes(before.package.folder)
    del stored["mastermets.xml"]
    result = reanalyse(hub, "tides")
    after = hub.package("tides").current
    assert (result.redescribed, after.captured) == (len(before.paths()), before.captured)
    assert [file.captured for file in after.files()] == [file.captured for file in before.files()]
    assert stored.items() <= tree_bytes(after.package.folder).items()
    assert validate(after.package.folder).problems == ()


def test_a_full_harvest_takes_up_corrections_though_no_tool_changed(tmp_path):
    hub = Hub(tmp_path / "hub")
    write_files(tmp_path / "site", {"two.pdf": pdf("2.0")})
    with publisher(tmp_path / "site", tmp_path / "state") as server:
        with misjudging():
            harvest_site(server.url, hub)
        assert harvest_site(server.url, hub).snapshot is None
        assert harvest_site(server.url, hub, full=True).changes == {"redescribed": 1}
        assert harvest_site(server.url, hub, full=True).snapshot is None
    assert hub.package("site").current.file("two.pdf").findings.validity == "not checked"


def test_a_refresh_keeps_the_descriptions_that_the_site_does_not_offer(tmp_path):
    hub = Hub(tmp_path / "hub")
    resource = Resource((Expression("text/plain", BytesContent(b"text")),), "a.txt")
    ours = Description("house", "check %s", "1", b"the hub's own")
    for descriptions in ((HEADERS, ours), (replace(HEADERS, version="2"),)):
        with hub.update("site") as update:
            update.add(Crate("a.txt", descriptions, resource), refresh=True)
            snapshot = update.commit()
    held = snapshot.package.descriptions(snapshot.file("a.txt"))
    assert [(description.label, description.version) for description in held] == [("http", "2"), ("house", "1")]
