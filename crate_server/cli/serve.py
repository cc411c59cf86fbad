"""`crate serve`."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from crate_server.cli.serving import bind_option, parse_bind, run_server
from crate_server.cli.site_options import config_option, root_argument, state_option
from crate_server.errors import UsageError

if TYPE_CHECKING:
    from crate_server.publisher.site.settings import Settings

log = logging.getLogger(__name__)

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
    from crate_server.publisher.site.settings import load_settings, read_table
    from crate_server.publisher.web.middleware import Publisher

    def read_settings(default_root: Path | None) -> "Settings":
        flags = {"root": root, "state_dir": state_dir, "base_url": base_url}
        if config and not root and not read_table(config):
            raise UsageError(f"{config} is empty, so no root is set; name the folder that holds the site's files.")
        return load_settings(config, flags, default_root=default_root)

    def reload() -> Publisher:
        # A root that the file named must not turn into the working folder because the line was lost.
        publisher = Publisher(None, reread := read_settings(Path() if settings.root == Path.cwd() else None))
        if reread.analysis.queue > settings.analysis.queue:
            log.warning("The number of threads follows analysis_queue only after a restart.")
        log.info("The settings were read again; serving %s.", reread.root)
        return publisher

    parse_bind(bind)
    # A service manager starts in / or in the user's home, and neither is ever meant as a site.
    settings = read_settings(None if Path.cwd() in (Path("/"), Path(os.path.expanduser("~"))) else Path())
    run_server(
        Publisher(None, settings),
        bind,
        lambda url: (
            f"Serving {settings.root} at {url}{settings.url_prefix[1:]} with its endpoint at {url}{settings.mount[1:]}"
        ),
        workers=workers,
        threads=settings.analysis.queue + _SPARE_THREADS,
        reload=reload,
    )
