"""Running a WSGI application under gunicorn, for every command that serves."""

import errno
import logging
import os
import re
import socket
from collections.abc import Callable
from typing import Any, TypeVar
from wsgiref.types import WSGIApplication

import click

from crate_server.cli.console import tell
from crate_server.config.terminal import printable
from crate_server.errors import CrateServerError, UsageError

_ADDRESS = re.compile(r"(?:(?:\[([0-9a-fA-F:.]+)\]|([\w.-]*)):)?([0-9]{1,5})", re.ASCII)
_Command = TypeVar("_Command", bound=Callable[..., Any])


log = logging.getLogger(__name__)


def bind_option(default_port: int) -> Callable[[_Command], _Command]:
    default = f"127.0.0.1:{default_port}"
    return click.option("--bind", default=default, show_default=True, metavar="HOST:PORT", help="Where to listen.")


def parse_bind(bind: str) -> tuple[str, int]:
    """The host and port of HOST:PORT, [IPV6]:PORT or a bare port, which is on loopback."""
    match = _ADDRESS.fullmatch(bind.strip())
    if not match or int(match[3]) > 65535:
        raise UsageError(f"--bind must be HOST:PORT, such as 127.0.0.1:8000, not {bind!r}.")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


def run_server(
    app: WSGIApplication,
    bind: str,
    greeting: Callable[[str], str],
    *,
    workers: int = 1,
    threads: int = 16,
    reload: Callable[[], WSGIApplication] | None = None,
) -> None:
    """Serve until a signal ends the process. `greeting` turns the URL, with its final slash, into a line to show.

    The workers are forked from this process, so `app` must not have started threads or opened databases yet.
    On SIGHUP new workers get what `reload` returns; if it raises CrateServerError, the old ones go on.
    """
    from gunicorn.app.base import BaseApplication
    from gunicorn.arbiter import Arbiter

    host, port = parse_bind(bind)
    listener = _listen(host, port)
    tell(greeting(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"))
    _log_to_standard_error()
    options = {
        "bind": f"fd://{listener.detach()}",
        "workers": workers,
        # The sync worker would be killed in the middle of a long stream.
        "worker_class": "gthread",
        "threads": threads,
        "loglevel": "warning",
        "graceful_timeout": 10,
        "limit_request_line": 8190,
        # Whether a proxy's headers are believed is the application's decision.
        "forwarded_allow_ips": "",
        "control_socket_disable": True,
        "worker_tmp_dir": "/dev/shm" if os.access("/dev/shm", os.W_OK) else None,
    }

    class Server(BaseApplication):  # type: ignore[misc]
        """gunicorn, set up from `options` and not from its command line."""

        def load_config(self) -> None:
            for name in options.keys() & self.cfg.settings.keys():
                self.cfg.set(name, options[name])

        def load(self) -> WSGIApplication:
            return app

    class ReloadingArbiter(Arbiter):  # type: ignore[misc]
        """gunicorn's master process, which replaces its workers only once it has a new application for them."""

        def handle_hup(self) -> None:
            nonlocal app
            try:
                app = reload() if reload else app
            except CrateServerError as error:
                log.error("The new settings are refused, and the old ones stay in force: %s", error)
            else:
                super().handle_hup()

    ReloadingArbiter(Server()).run()


def _listen(host: str, port: int) -> socket.socket:
    """Bind here, because gunicorn would try for five seconds and then log a page about it."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        # gunicorn sets this too late for those who connect while it starts: each of their answers would wait 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise CrateServerError(f"Port {port} on {host} is already in use; choose another with --bind.") from None
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise CrateServerError(f"Cannot listen on {host}:{port}: {cause}; choose another with --bind.") from None


class _OneLineFormatter(logging.Formatter):
    """A log format in which others' text cannot start a new line."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def _log_to_standard_error() -> None:
    """A server's log has times and shows requests, unlike a command's warnings."""
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLineFormatter("%(asctime)s %(levelname)s %(message)s"))
    logger = logging.getLogger("crate_server")
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)
