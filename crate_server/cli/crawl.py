"""`crate crawl`."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from crate_server.cli.capturing import (
    limit_option,
    package_option,
    parse_seconds,
    report_result,
    requisites_option,
    scope_options,
    site_moved_option,
)
from crate_server.cli.console import progress_bar, say, say_table
from crate_server.cli.metadata_options import metadata_options
from crate_server.cli.options import PATH, hub_option, json_option
from crate_server.config.sizes import counted, format_size, parse_size
from crate_server.harvesting.crawler.limits import DEFAULT_CONCURRENCY, DEFAULT_DELAY, CrawlLimits
from crate_server.hub import Hub

if TYPE_CHECKING:
    from crate_server.harvesting.crawler import CrawlResult

_DEFAULTS = CrawlLimits()
_LISTED_HOSTS = 20


@click.command("crawl")
@click.argument("url")
@hub_option
@package_option
@click.option(
    "--delay",
    type=float,
    metavar="SECONDS",
    help=f"The minimum time between requests.  [default: {DEFAULT_DELAY}; 0 for a server on this machine]",
)
@limit_option("--concurrency", "N", DEFAULT_CONCURRENCY, "Concurrent requests.")
@limit_option("--max-depth", "N", _DEFAULTS.max_depth, "Links to follow from the seed.")
@limit_option("--max-pages", "N", _DEFAULTS.max_pages, "URLs to request.")
@limit_option("--max-size", "SIZE", format_size(_DEFAULTS.max_size), "All files together.")
@limit_option("--max-file-size", "SIZE", format_size(_DEFAULTS.max_file_size), "One file.")
@limit_option("--max-time", "TIME", f"{_DEFAULTS.max_time / 3600:g}h", "The whole crawl, such as 90s, 30m or 2h.")
@limit_option("--timeout", "TIME", f"{_DEFAULTS.timeout:g}s", "How long a server may stall.")
@click.option("--full", is_flag=True, help="Fetch and analyse everything again, and repair damaged copies.")
@site_moved_option
@click.option(
    "--allow-host", "allow_hosts", metavar="HOST", multiple=True, help="Another host to contact. May be repeated."
)
@requisites_option
@click.option("--browser", is_flag=True, help="Also open each page in Chromium, to find what its scripts load.")
@click.option("--cookies", type=PATH, metavar="FILE", help="A cookies.txt to start with. It is never stored.")
@click.option("--user-agent", metavar="TEXT", help="The User-Agent header to send.")
@click.option("--ignore-robots", is_flag=True, help="Disregard robots.txt, if you may. The snapshot records it.")
@scope_options
@metadata_options
@json_option
def crawl_command(url: str, hub_dir: Path, as_json: bool, **options: Any) -> None:
    """Crawl a site that has no CRATE endpoint into a package, from URL downwards."""
    limits = CrawlLimits(
        max_depth=options.pop("max_depth"),
        max_pages=options.pop("max_pages"),
        max_size=parse_size(options.pop("max_size"), "--max-size"),
        max_file_size=parse_size(options.pop("max_file_size"), "--max-file-size"),
        max_time=parse_seconds(options.pop("max_time"), "--max-time"),
        timeout=parse_seconds(options.pop("timeout"), "--timeout"),
    )
    from crate_server.harvesting.crawler import crawl

    with progress_bar("Crawling") as progress:
        result = crawl(url, Hub(hub_dir), limits=limits, progress=progress, **options)
    if not as_json:
        _say_notes(result)
    report_result(result, as_json)


def _say_notes(result: "CrawlResult") -> None:
    if result.other_hosts:
        say("Other hosts that the site links to, none of them crawled:")
        say_table(("HOST", "LINKS"), islice(result.other_hosts.items(), _LISTED_HOSTS))
        if len(result.other_hosts) > _LISTED_HOSTS:
            say(f"--json lists all {len(result.other_hosts):,}.")
        say()
    if result.resumed:
        say("An interrupted crawl was resumed.")
    if result.endpoint:
        say(f"The site has a CRATE endpoint at {result.endpoint}.")
    if result.missing:
        say(f"The site answered 404 or 410 for {counted(result.missing, 'URL')}.")
    if result.missing or result.disallowed or result.limits_hit:
        say(f"The URLs that were not stored are in {result.log}.")
