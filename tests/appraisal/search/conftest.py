import pytest

from tests.support.searching import plain_hub


@pytest.fixture
def hub(tmp_path):
    return plain_hub(tmp_path / "hub")
