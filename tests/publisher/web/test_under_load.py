"""`crate serve` with many clients and with large files."""

import hashlib
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil

from tests.support.commands import CRATE
from tests.support.publishing import ask_over, content_of, find, list_pages, text, write_files
from tests.support.servers import free_port, serve_process


def serve(tmp_path, port, settings):
    (tmp_path / "crate.toml").write_text(f'root = "site"\nstate_dir = "state"\n{settings}')
    return serve_process([CRATE, "serve", "--config", tmp_path / "crate.toml", "--bind", port], port)


def test_32_clients_get_no_error_and_no_wrong_byte_while_files_change(tmp_path):
    root = tmp_path / "site"
    port = free_port()
    done = threading.Event()
    write_files(root, {f"{number}.txt": "first" for number in range(20)})

    def disturb():
        chance = random.Random(0)
        while not done.wait(0.01):
            path = root / f"{chance.randrange(20)}.txt"
            path.write_bytes(chance.randbytes(5000)) if chance.random() < 0.8 else path.unlink(missing_ok=True)

    def harvest(_):
        pages = list_pages(ask_over(client, f"http://127.0.0.1:{port}/modoai"))
        records = [record for page in pages for record in find(page, ".//o:record[.//c:digest]")]
        for record in records:
            assert hashlib.sha256(content_of(record)).hexdigest() == text(record, ".//c:digest")
            assert hashlib.md5(content_of(record)).hexdigest() in text(record, ".//c:description[c:label='md5sum']")
        return len(records)

    with (
        serve(tmp_path, port, 'plugin = ["md5sum"]\npage_size = 7\nanalysis_queue = 64'),
        httpx.Client(trust_env=False, timeout=120, headers={"Connection": "close"}) as client,
        ThreadPoolExecutor(33) as pool,
    ):
        disturbing = pool.submit(disturb)
        try:
            assert sum(pool.map(harvest, range(64))) > 64
        finally:
            done.set()
        disturbing.result()


def test_memory_stays_flat_while_200_mb_go_by_value(tmp_path):
    write_files(tmp_path / "site", {"large.bin": ""})
    with (tmp_path / "site/large.bin").open("wb") as file:
        file.truncate(200_000_000)
    port = free_port()
    received = 0
    most = 0
    with serve(tmp_path, port, "plugin = []") as server, httpx.Client(trust_env=False, timeout=120) as client:
        before = psutil.Process(server.pid).memory_info().rss
        door = f"http://127.0.0.1:{port}/modoai?crate=large.bin"
        with client.stream("GET", door, headers={"Accept-Encoding": "identity"}) as response:
            workers = psutil.Process(server.pid).children()
            for piece in response.iter_raw(2**22):
                received += len(piece)
                most = max(most, *(worker.memory_info().rss for worker in workers))
    assert received > 200_000_000 * 4 / 3
    assert most - before < 32 * 2**20
