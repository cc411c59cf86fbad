"""`crate hub serve`."""

import os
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
    run_server(app, bind, lambda url: f"The workbench for {hub_dir} is at {url}")
