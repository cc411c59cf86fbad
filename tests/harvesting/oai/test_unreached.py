import pytest

from crate_server import CrateServerError, Hub, harvest
from crate_server.hub.hub import package_name
from crate_server.hub.writing.run_log import read_run_log, run_logs
from tests.support.hubs import capture
from tests.support.servers import serve_wsgi


def gone(environ, start_response):
    start_response("404 Not Found", [])
    return []


@pytest.mark.parametrize("address", ["/", "/modoai", "/modoai/"])
def test_a_run_that_finds_no_endpoint_still_leaves_its_log(tmp_path, address):
    hub = Hub(tmp_path)
    with serve_wsgi(gone) as url:
        capture(hub, {"a": b""}, package_name(url))
        with pytest.raises(CrateServerError) as raised:
            harvest(url + address, hub)
    *_, last = read_run_log(run_logs(hub.work_dir(package_name(url)))[-1])
    assert (last["event"], last["reason"]) == ("error", str(raised.value))
