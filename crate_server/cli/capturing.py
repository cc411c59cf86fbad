"""What `crate harvest` and `crate crawl` share."""

import sys
from dataclasses import asdict

import click

from crate_server.cli.console import PARTLY_FAILED, say, say_json, tell
from crate_server.config.sizes import counted, format_size
from crate_server.harvesting.result import CaptureResult
from crate_server.hub import summarised
from crate_server.webcontent.paths import display_path

_LISTED_FAILURES = 50

package_option = click.option("--package", metavar="NAME", help="The package; by default it is named after the site.")
site_moved_option = click.option(
    "--site-moved", is_flag=True, help="The package holds this same site under its former address."
)


def summary(result: CaptureResult) -> str:
    """What a run did to its package, as a clause."""
    if result.snapshot is not None:
        parts = [f"snapshot {result.snapshot}, {summarised(result.changes)}"]
    else:
        parts = ["nothing changed" if result.files else "nothing to store"]
    parts += [f"holds {counted(result.files, 'file')}, {format_size(result.size)}"] if result.files else []
    parts += [f"{result.repaired:,} repaired"] if result.repaired else []
    parts += [f"{len(result.failures):,} failed"] if result.failures else []
    return "; ".join(parts)


def report_result(result: CaptureResult, as_json: bool) -> None:
    """Print the result, and exit with status 3 if some records failed."""
    for failure in result.failures[:_LISTED_FAILURES]:
        tell(f"Failed: {display_path(failure.path)[:300]}: {failure.reason}.")
    if len(result.failures) > _LISTED_FAILURES:
        tell(f"All {len(result.failures):,} failures are in {result.log}.")
    if as_json:
        say_json(asdict(result))
    else:
        say(f"{result.package}: {summary(result)}.")
    if result.failures:
        sys.exit(PARTLY_FAILED)
