import time
from contextlib import closing

import pytest

from crate_server.publisher.site import origin
from crate_server.publisher.site.files import Unavailable
from tests.support.scripted_site import dripping_headers, endless_interim_responses, reply, scripted_site


@pytest.mark.parametrize("fault", [dripping_headers, endless_interim_responses])
def test_an_origin_whose_headers_never_end_is_unavailable(monkeypatch, fault):
    monkeypatch.setattr(origin, "TIMEOUT_SECONDS", 0.3)
    pages = {"/good": reply(), "/bad": fault}
    with scripted_site(pages) as site, closing(origin.ServerHead(f"{site.url}/", None, "")) as head:
        assert head("good")[0] == 200
        time.sleep(0.4)
        assert (head("good")[0], site.connections) == (200, 1), "each response has its own deadline"
        with pytest.raises(Unavailable, match="timed out"):
            head("bad")
