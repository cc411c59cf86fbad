"""`crate serve`."""

from pathlib import Path

import click

from crate_server.cli.serving import bind_option, parse_bind, run_server
from crate_server.cli.site_options import config_option, root_argument, settings_from, state_option

# Requests that wait for analysis each hold a thread, and visitors must still find one.
_SPARE_THREADS = 32


@click.command("serve")
@root_argument
@config_option
@bind_option(8000)
@state_option
@click.option("--base-url", metavar="URL", help="The site's public address.  [default: each request's own]")
@click.option("--workers", type=click.IntRange(1, 256), default=2, show_default=True, metavar="N", help="Processes.")
def serve_command(
    root: Path | None, config: Path | None, bind: str, state_dir: Path | None, base_url: str | None, workers: int
) -> None:
    """Serve the folder ROOT as a web site with an OAI-PMH endpoint."""
    from crate_server.publisher.web.middleware import Publisher

    parse_bind(bind)
    settings = settings_from(config, root=root, state_dir=state_dir, base_url=base_url)
    run_server(
        Publisher(None, settings),
        bind,
        lambda url: f"Serving {settings.root} at {url} with its endpoint at {url}{settings.mount[1:]}",
        workers=workers,
        threads=settings.analysis.queue + _SPARE_THREADS,
    )
