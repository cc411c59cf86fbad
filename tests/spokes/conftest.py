import pytest

from crate_server.storage import durable
from tests.support.exports import quiet_hub


@pytest.fixture(scope="module")
def unflushed():
    """For modules that write much and cut no power: waiting for the disk would be most of their time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(durable, "flush_trees", lambda folder, names: None)
        patch.setattr(durable, "flush", lambda path: None)
        yield


@pytest.fixture
def hub(tmp_path):
    return quiet_hub(tmp_path / "hub")


@pytest.fixture
def other_hub(tmp_path):
    return quiet_hub(tmp_path / "other")
