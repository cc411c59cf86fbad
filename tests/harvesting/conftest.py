import pytest

from tests.support.collecting import collected_site


@pytest.fixture(params=["harvest", "crawl"])
def collected(request, tmp_path):
    with collected_site(request.param, tmp_path) as site:
        yield site
