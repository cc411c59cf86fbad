import pytest

from crate_server.hub import Hub
from tests.support.workbench import Visitor


@pytest.fixture
def hub(tmp_path):
    hub = Hub(tmp_path / "hub")
    hub.folder.mkdir()
    (hub.folder / "hub.toml").write_text("format = 1\n[analysis]\nplugin = []\n")
    return hub


@pytest.fixture
def visitor(hub):
    return Visitor(hub)
