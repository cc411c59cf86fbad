import pytest

from tests.support.repositories import TOKEN
from tests.support.stand_in_servers import PASSWORD


@pytest.fixture(autouse=True)
def secrets(monkeypatch):
    monkeypatch.setenv("CRATE_LRCRUD_TOKEN", TOKEN)
    monkeypatch.setenv("STAND_IN_LOGIN", PASSWORD)
