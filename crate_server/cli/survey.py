"""`crate survey`."""

import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from crate_server.cli.capturing import limit_option, parse_seconds, tell_failures
from crate_server.cli.console import PARTLY_FAILED, progress_bar, say, say_json, say_table
from crate_server.cli.options import PATH, json_option
from crate_server.config.sizes import counted
from crate_server.harvesting.crawler.limits import CrawlLimits
from crate_server.harvesting.origins import TOKEN_VARIABLE
from crate_server.harvesting.survey.inventory import DEFAULT_MAX_MINUTES, DEFAULT_MAX_PAGES
from crate_server.harvesting.survey.summary import Survey, Tally, main_folders
from crate_server.harvesting.survey.wording import caveats, comparison_in_words, size_in_words
from crate_server.hub import Hub
from crate_server.webcontent.paths import display_path

_LISTED_FOLDERS = 50
_LISTED_TYPES = 20


@click.command("survey")
@click.argument("url")
@click.option(
    "--hub", "hub_dir", type=PATH, metavar="DIR", envvar="CRATE_HUB", help="A hub to compare with (or set CRATE_HUB)."
)
@click.option("--package", metavar="NAME", help="The package to compare with; by default the one that holds the site.")
@click.option("--delay", type=float, metavar="SECONDS", help="The minimum time between the requests of a crawl.")
@limit_option("--max-depth", "N", CrawlLimits().max_depth, "Links to follow from the seed.")
@limit_option("--max-pages", "N", DEFAULT_MAX_PAGES, "URLs to request in a crawl.")
@limit_option("--max-time", "TIME", f"{DEFAULT_MAX_MINUTES}m", "The whole survey, such as 90s, 30m or 2h.")
@click.option(
    "--allow-host", "allow_hosts", metavar="HOST", multiple=True, help="Another host to contact. May be repeated."
)
@json_option
def survey_command(
    url: str, hub_dir: Path | None, max_depth: int, max_pages: int, max_time: str, as_json: bool, **options: Any
) -> None:
    """Show a site's folders, counts, types and sizes, and store nothing."""
    from crate_server.harvesting.survey.run import survey

    limits = CrawlLimits(max_depth=max_depth, max_pages=max_pages, max_time=parse_seconds(max_time, "--max-time"))
    hub = Hub(hub_dir) if hub_dir else None
    with progress_bar("Surveying") as progress:
        result = survey(url, hub, limits=limits, token=os.environ.get(TOKEN_VARIABLE), progress=progress, **options)
    tell_failures(result.failures, "--json")
    if as_json:
        say_json(asdict(result))
    else:
        _say_survey(result)
        if hub and not result.comparison:
            say(f"It is not compared, since the hub has no package {result.package}.")
    if result.failures:
        sys.exit(PARTLY_FAILED)


def _say_survey(result: Survey) -> None:
    folders = main_folders(result, _LISTED_FOLDERS)
    _say_tallies("Folder", [(display_path(folder.name), folder) for folder in folders], len(result.folders), result)
    _say_tallies("Type", [(tally.name, tally) for tally in result.types[:_LISTED_TYPES]], len(result.types), result)
    source = "its endpoint" if result.method == "harvest" else "its links"
    say(f"{result.site_url}: {counted(result.files, 'file')}, {size_in_words(result.folders[0])}, by {source}.")
    for sentence in (*caveats(result), *comparison_in_words(result)):
        say(sentence)


def _say_tallies(heading: str, named: list[tuple[str, Tally]], total: int, result: Survey) -> None:
    columns = 4 if result.comparison else 3
    rows = (
        (name, f"{tally.files:,}", size_in_words(tally), f"{tally.new:,}" if tally.new else "") for name, tally in named
    )
    say_table((heading, "Files", "Size", "New")[:columns], (row[:columns] for row in rows))
    if total > len(named):
        say(f"--json lists all {total:,}.")
    say()
