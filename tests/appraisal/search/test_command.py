"""`crate hub search`."""

import json
import shutil

import pytest
from click.testing import CliRunner

from crate_server.cli.hub.search import search_command
from crate_server.errors import UsageError
from tests.support.commands import run_crate
from tests.support.hubs import capture
from tests.support.searching import plain_hub

APPRAISAL = """
[[series]]
name = "Reports"
package = "water"
paths = ["reports/**"]

[[series]]
name = "Annual"
package = "water"
parent = "Reports"
paths = ["reports/annual/**"]
"""


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    hub = plain_hub(tmp_path_factory.mktemp("command") / "hub")
    files = {
        "index.html": b"<title>Water</title><p>The drought plan \x1b[2J",
        "reports/dry%.csv": b"plan,drought",
        "reports/annual/2020.txt": b"A drought year",
        "old.txt": b"caf\xe9 noir",
    }
    capture(hub, files, "water")
    capture(hub, {"news.html": b"<p>Drought ends"}, "news")
    (hub.folder / "appraisal.toml").write_text(APPRAISAL)
    run_crate("hub", "appraise", "--hub", hub.folder)
    hub.restrict("news")
    return hub


def run(hub, *arguments):
    return CliRunner().invoke(search_command, [*arguments, "--hub", str(hub.folder)], catch_exceptions=False)


def paths(hub, *arguments):
    return sorted(hit["path"] for hit in json.loads(run(hub, *arguments, "--json").stdout))


def test_results_are_json_and_a_damaged_package_makes_the_status_3(hub, tmp_path):
    copy = shutil.copytree(hub.folder, tmp_path / "copy")
    (copy / "packages" / "news" / "mastermets.xml").write_text("")
    result = run_crate("hub", "search", "DROUGHT plan", "--json", "--hub", copy, status=3)
    assert json.loads(result.stdout) == [
        {
            "package": "water",
            "path": "index.html",
            "title": "Water",
            "excerpt": "The drought plan \x1b[2J",
            "marks": [[4, 16]],
            "page": None,
            "type": "text/html",
            "series": None,
            "restricted": False,
            "access": None,
        }
    ]
    assert "news was not searched" in result.stderr
    assert "1 file could not be read in full" in result.stderr


def test_text_results_mark_matches_and_restrictions_and_cannot_steer_the_terminal(hub):
    assert run(hub, "drought", "--type", "HTML").stdout.splitlines() == [
        "news  news.html  (restricted: closed)",
        "  [Drought] ends",
        "",
        "water  index.html",
        "  Water",
        r"  The [drought] plan \x1b[2J",
        "",
        "2 files found.",
    ]
    assert "4 files found; these are the best 1." in run(hub, "drought", "--limit", "1", "--json").stderr


def test_filters(hub):
    assert len(paths(hub, "drought", "--limit", "0", "--reindex")) == 4
    assert paths(hub, "drought", "plan") == ["index.html", "reports/dry%25.csv"]
    assert paths(hub, "drought", "--package", "news") == ["news.html"]
    assert paths(hub, "drought", "--series", "Reports") == ["reports/annual/2020.txt", "reports/dry%25.csv"]
    assert paths(hub, "drought", "--series", "Annual") == ["reports/annual/2020.txt"]
    assert paths(hub, "drought", "--series", "ANNUAL") == ["reports/annual/2020.txt"]
    assert paths(hub, "drought", "--series", "Reports", "--type", "text/csv") == ["reports/dry%25.csv"]
    assert paths(hub, "drought", "--type", "pdf") == []
    assert paths(hub, "--unread") == ["old.txt"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["x", "--package", "watr"], "did you mean 'water'"),
        (["x", "--series", "Report"], "did you mean 'Reports'"),
        (["x", "--type", "image/png"], "are not searched"),
        (["x", "--unread"], "takes no words"),
        ([], "Give a word"),
    ],
)
def test_a_mistake_is_named(hub, arguments, message):
    with pytest.raises(UsageError, match=message):
        run(hub, *arguments)


def test_where_no_index_can_be_written_a_temporary_one_serves(tmp_path):
    hub = plain_hub(tmp_path / "hub")
    capture(hub, {"a.txt": b"heron"})
    hub.package("site").cache_dir.write_text("Permissions would not stop root.")
    result = run(hub, "heron")
    assert (result.exit_code, result.stdout.splitlines()[-1]) == (0, "1 file found.")
    assert "cannot be written" in result.stderr
