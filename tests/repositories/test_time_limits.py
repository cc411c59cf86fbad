import time

import pytest

from crate_server import CrateServerError
from crate_server.repositories.registry import open_repository
from crate_server.repositories.session import RepositorySession
from tests.support.repositories import hub_with
from tests.support.scripted_site import (
    dripping_headers,
    dripping_trailers,
    endless_interim_responses,
    reply,
    scripted_site,
)


def session_with(site, folder, timeout):
    hub = hub_with(folder, there={"type": "lrcrud", "url": site.url, "timeout": timeout})
    return RepositorySession(open_repository(hub, "there").settings, "answer")


@pytest.mark.parametrize("fault", [dripping_headers, dripping_trailers, endless_interim_responses])
@pytest.mark.parametrize(("method", "body"), [("GET", None), ("PUT", b"item")])
def test_headers_that_never_end(tmp_path, fault, method, body):
    with (
        scripted_site({"/": fault}) as site,
        session_with(site, tmp_path, 0.1) as session,
        pytest.raises(CrateServerError, match="did not answer in time"),
    ):
        session.send(method, site.url, body=body)


def test_an_upload_may_outlast_the_limit_on_headers(tmp_path):
    def read_slowly(handler):
        for _ in range(40):
            time.sleep(0.03)
            handler.rfile.read(2**20)
        reply(201)(handler)

    item = tmp_path / "item"
    item.write_bytes(bytes(40 * 2**20))
    with scripted_site({"/": read_slowly}) as site, session_with(site, tmp_path, 0.45) as session:
        assert session.send("PUT", site.url, body=item).status_code == 201
