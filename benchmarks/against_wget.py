"""Collecting sqlite3-doc, and checking it again, beside wget from nginx. The runs alternate."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from benchmarks.rig import RUNS, Row, publishing, scratch, timed, write_settings
from crate_server import Hub
from crate_server.hub.hub import package_name
from tests.support.commands import CRATE, need_program
from tests.support.reference import debian_site
from tests.support.servers import free_port, serve_process

NGINX = """daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
http {{ include /etc/nginx/mime.types; access_log off; sendfile on; client_body_temp_path {folder}/t;
  proxy_temp_path {folder}/t; fastcgi_temp_path {folder}/t; uwsgi_temp_path {folder}/t; scgi_temp_path {folder}/t;
  server {{ listen 127.0.0.1:{port}; root {root}; }} }}"""
BROKEN_LINKS = (0, 8)


def run() -> Iterator[Row]:
    site = debian_site("sqlite3-doc")
    with scratch() as folder:
        config = write_settings(folder / "server", site, 'listing = "all"')
        timed(CRATE, "warm", "--config", config)
        with publishing(config) as server, _nginx(folder, site) as url:
            rounds = [_round(folder / str(number), f"{server.url}/modoai", url) for number in range(RUNS + 1)][1:]
            tools = sorted(
                set(re.findall(r"<label>(.*?)<", next(folder.glob("**/0/index.html.crate.xml")).read_text()))
            )
        package = Hub(folder / "1/hub").package(package_name(server.url))
        mirrored = [path for path in (folder / "1" / url.removeprefix("http://")).rglob("*") if path.is_file()]
        held = {
            "files": package.current.summary.files,
            "wget_files": len(mirrored),
            "snapshots": len(package.snapshots),
        }
    first, wget_first, again, wget_again = map(median, zip(*rounds, strict=True))
    yield _row("sqlite3-doc into an empty hub", first, wget_first, 0.75) | held | {"descriptions": tools}
    yield _row("The same again, nothing changed", again, wget_again, 0.4)


def _round(folder: Path, endpoint: str, url: str) -> tuple[float, ...]:
    folder.mkdir()
    harvest = (CRATE, "harvest", endpoint, "--hub", folder / "hub")
    wget = ("wget", "--quiet", "--no-proxy", "--mirror", "--no-parent", f"{url}/index.html")
    return (
        timed(*harvest).seconds,
        timed(*wget, "--warc-file=site", statuses=BROKEN_LINKS, cwd=folder).seconds,
        timed(*harvest).seconds,
        timed(*wget, "--no-if-modified-since", statuses=BROKEN_LINKS, cwd=folder).seconds,
    )


def _row(work: str, ours: float, peer: float, target: float) -> Row:
    figures = {"seconds": round(ours, 3), "wget_seconds": round(peer, 3), "ratio": round(ours / peer, 2)}
    return {"work": work, **figures, "target": target, "reached": ours / peer <= target}


@contextmanager
def _nginx(folder: Path, root: Path) -> Iterator[str]:
    port = free_port()
    (folder / "nginx.conf").write_text(NGINX.format(folder=folder, port=port, root=root))
    with serve_process([need_program("nginx", "nginx"), "-e", "stderr", "-c", folder / "nginx.conf"], port):
        yield f"http://127.0.0.1:{port}"
