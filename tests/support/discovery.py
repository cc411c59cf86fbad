"""Small sites that link to other hosts, and `crate hub` without a process of its own."""

import json

from click.testing import CliRunner

from crate_server.cli.hub.group import hub_command
from crate_server.hub import Hub, Source
from tests.support.hubs import capture
from tests.support.scripted_site import links


def quiet_hub(folder):
    """One in which no tool runs."""
    folder.mkdir()
    (folder / "hub.toml").write_text("format = 2\n[analysis]\nplugin = []\n")
    return Hub(folder)


def capture_site(hub, url, pages, name=None):
    """Each page is its bytes, or a list of the addresses that it links to. The package is named after the host."""
    files = {path: page if isinstance(page, bytes) else links(*page).encode() for path, page in pages.items()}
    return capture(hub, files, name or url.split("/")[2], Source("Test capture.", "CAPTURE", url))


def hub_run(hub, *arguments):
    return CliRunner().invoke(hub_command, [*map(str, arguments), "--hub", str(hub.folder)], catch_exceptions=False)


def hub_json(hub, *arguments):
    result = hub_run(hub, *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)
