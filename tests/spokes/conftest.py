import pytest

from tests.support.exports import quiet_hub


@pytest.fixture
def hub(tmp_path):
    return quiet_hub(tmp_path / "hub")


@pytest.fixture
def other_hub(tmp_path):
    return quiet_hub(tmp_path / "other")
