import pytest

from tests.support.scripted_site import Archive, scripted_site


@pytest.fixture
def site():
    with scripted_site() as site:
        yield site


@pytest.fixture
def other_site():
    with scripted_site({"/": "Another site."}) as site:
        yield site


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path / "hub")
