"""Servers on loopback, started and stopped by the tests."""

import os
import signal
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import closing, contextmanager, suppress

from werkzeug.serving import WSGIRequestHandler, make_server
from werkzeug.wsgi import ClosingIterator

from tests.support.commands import CRATE


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class _QuietHandler(WSGIRequestHandler):
    def log(self, *_):
        pass


@contextmanager
def serve_wsgi(app, port=0):
    """Serve an app from threads of this process. Yields its URL, without a final slash."""

    def always_closing(environ, start_response):
        # Werkzeug's server drops a response unclosed if the client has hung up. Dropping a generator closes it.
        with closing(ClosingIterator(app(environ, start_response))) as body:
            yield from body

    server = make_server("127.0.0.1", port, always_closing, threaded=True, request_handler=_QuietHandler)
    thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01})
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        thread.join()
        server.server_close()


@contextmanager
def serve_process(command, port, env=None, cwd=None, own_session=True):
    """Run a server until the block ends. Yields the process once the port answers."""
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env={**os.environ, **(env or {})},
            cwd=cwd,
            start_new_session=own_session,
            process_group=None if own_session else 0,
        )
        try:
            deadline = time.monotonic() + 90
            while not _answers(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    output.seek(0)
                    raise AssertionError(f"{command} did not start: {output.read().decode(errors='replace')}")
                time.sleep(0.02)
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@contextmanager
def crate_serve(*arguments, port=None, env=None):
    """Run `crate serve` with these arguments. Yields the site's URL, without a final slash."""
    port = port or free_port()
    with serve_process([CRATE, "serve", *arguments, "--bind", f"127.0.0.1:{port}"], port, env):
        yield f"http://127.0.0.1:{port}"


def _answers(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0
