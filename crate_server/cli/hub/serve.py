"""`crate hub serve`."""

import os
import socket
from pathlib import Path

import click

from crate_server.cli.options import hub_option
from crate_server.cli.serving import bind_option, parse_bind, run_server


@click.command("serve")
@hub_option
@bind_option(8001)
@click.option(
    "--host-name", "host_names", metavar="NAME", multiple=True, help="A name by which it is reached. May be repeated."
)
def serve_command(hub_dir: Path, bind: str, host_names: tuple[str, ...]) -> None:
    """Open the hub in a browser: the workbench.

    Unless it listens on loopback only, it needs a password in CRATE_WORKBENCH_PASSWORD.
    """
    from crate_server.workbench.access import PASSWORD_VARIABLE
    from crate_server.workbench.app import Workbench

    # Taken out of the environment, which the analysis tools inherit.
    password = os.environ.pop(PASSWORD_VARIABLE, None)
    app = Workbench(hub_dir, address=parse_bind(bind)[0], password=password, host_names=host_names)
    _lock_down_error_pages()
    run_server(app, bind, lambda url: f"The workbench for {hub_dir} is at {url}")


def _lock_down_error_pages() -> None:
    """gunicorn answers a malformed request by itself, and has no setting for the headers.

    On a snapshot's origin, a script could frame such a page and reach the live web from it, as it has no policy.
    """
    from gunicorn import util

    from crate_server.workbench.policies import DEFAULT_HEADERS

    def write_error(client: socket.socket, status: int, reason: str, message: str) -> None:
        body = f"{reason}. {message}\n".encode(errors="replace")
        headers = {"Connection": "close", "Content-Type": "text/plain; charset=utf-8", "Content-Length": len(body)}
        lines = "".join(f"{name}: {value}\r\n" for name, value in (headers | DEFAULT_HEADERS).items())
        util.write_nonblock(client, f"HTTP/1.1 {status} {reason}\r\n{lines}\r\n".encode("latin-1") + body)

    util.write_error = write_error
