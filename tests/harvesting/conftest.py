import pytest

from tests.support.collecting import collected_site


@pytest.fixture(params=["harvest", "crawl"])
def collected(request, tmp_path):
    with collected_site(request.param, tmp_path) as site:
        yield site


@pytest.fixture
def loopback_is_public(monkeypatch):
    """Lets the test's own servers stand in for public hosts, and nothing else."""
    monkeypatch.setattr("crate_server.harvesting.public_addresses.is_public", lambda address: address == "127.0.0.1")
