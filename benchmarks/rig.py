"""Timing commands, watching memory, and the servers and sites that the benchmarks share."""

import os
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from tests.support.commands import CRATE, need_program
from tests.support.servers import free_port, serve_process

RUNS = int(os.environ.get("BENCH_RUNS", "5"))
TIME_LIMIT = 1800
NGINX = """daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
http {{ include /etc/nginx/mime.types; access_log off; sendfile on; client_body_temp_path {folder}/t;
  proxy_temp_path {folder}/t; fastcgi_temp_path {folder}/t; uwsgi_temp_path {folder}/t; scgi_temp_path {folder}/t;
  server {{ listen 127.0.0.1:{port}; root {root}; }} }}"""
Row = dict[str, Any]


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mib: float
    output: str


@dataclass(frozen=True)
class Server:
    url: str
    pid: int

    def processes(self) -> list[psutil.Process]:
        return [psutil.Process(self.pid), *psutil.Process(self.pid).children(recursive=True)]

    def peak_mib(self) -> float:
        """Of gunicorn's largest worker. The master, which does not grow, could hide its growth."""
        return max(peak_mib(worker.pid) for worker in psutil.Process(self.pid).children())


def peak_mib(pid: int) -> float:
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) / 1024
    return 0


def timed(*command: object, statuses: Sequence[int] = (0,), cwd: Path | None = None) -> Run:
    """Run a whole command, with nothing left to flush from the one before."""
    os.sync()
    peaks = [0.0]
    ended = threading.Event()
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, cwd=cwd)

        def watch() -> None:
            while not ended.wait(0.02):
                peaks.append(peak_mib(process.pid))
                if time.perf_counter() - started > TIME_LIMIT:
                    process.kill()

        threading.Thread(target=watch).start()
        status = process.wait()  # With a time-out, wait() would poll and blur the time.
        seconds = time.perf_counter() - started
        ended.set()
        output.seek(0)
        run = Run(seconds, max(peaks), output.read())
    if status not in statuses:
        raise SystemExit(f"{command} ended with status {status}: {run.output[-2000:]}")
    return run


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="crate-bench-") as folder:
        yield Path(folder)


def write_settings(folder: Path, root: Path, settings: str = "") -> Path:
    folder.mkdir(exist_ok=True)
    (folder / "crate.toml").write_text(f'root = "{root}"\nstate_dir = "state"\n{settings}')
    return folder / "crate.toml"


@contextmanager
def serving(*command: object) -> Iterator[Server]:
    """Start any server that takes --bind."""
    port = free_port()
    # Linux may share the processor between sessions first, and then priorities would count only within each.
    with serve_process([*command, "--bind", f"127.0.0.1:{port}"], port, own_session=False) as process:
        yield Server(f"http://127.0.0.1:{port}", process.pid)


@contextmanager
def publishing(config: Path, *options: object) -> Iterator[Server]:
    with serving(CRATE, "serve", "--config", config, *options) as server:
        yield server


def wget_row(work: str, ours: float, peer: float, target: float) -> Row:
    figures = {"seconds": round(ours, 3), "wget_seconds": round(peer, 3), "ratio": round(ours / peer, 2)}
    return {"work": work, **figures, "target": target, "reached": ours / peer <= target}


@contextmanager
def nginx(folder: Path, root: Path) -> Iterator[str]:
    port = free_port()
    (folder / "nginx.conf").write_text(NGINX.format(folder=folder, port=port, root=root))
    with serve_process([need_program("nginx", "nginx"), "-e", "stderr", "-c", folder / "nginx.conf"], port):
        yield f"http://127.0.0.1:{port}"


def page_path(root: Path, number: int) -> Path:
    return root / f"d{number // 10_000}" / f"e{number // 100 % 100}" / f"page{number}.html"


def make_site(root: Path, count: int) -> Path:
    """Distinct pages of about 1 kB, a hundred to a folder, each with three links."""
    for number in range(count):
        path = page_path(root, number)
        if number % 100 == 0:
            path.parent.mkdir(parents=True)
        links = "".join(f'<a href="/{page_path(Path(), (number + step) % count)}">on</a>' for step in (1, 7, 113))
        path.write_text(f"<!DOCTYPE html><html><title>Page {number}</title><p>{'Some words. ' * 70}{links}</html>")
    return root
