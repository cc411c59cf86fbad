"""What `crate harvest`, `crate crawl` and `crate survey` share."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Any, TypeVar

import click

from crate_server.cli.console import PARTLY_FAILED, say, say_json, tell
from crate_server.config.sizes import counted, format_size
from crate_server.errors import UsageError
from crate_server.harvesting.result import AcceptedReview, CaptureResult, Failure
from crate_server.hub import ExplainedOmission, summarised
from crate_server.webcontent.paths import display_path

_LISTED_FAILURES = 50
_EXAMPLES = 3
_DURATION = re.compile(r"\s*(\d{1,12}(?:\.\d+)?)\s*([smhd]?)\s*")
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}

Command = TypeVar("Command", bound=Callable[..., Any])

package_option = click.option("--package", metavar="NAME", help="The package; by default it is named after the site.")
site_moved_option = click.option(
    "--site-moved", is_flag=True, help="The package holds this same site under its former address."
)
requisites_option = click.option(
    "--requisites",
    type=click.Choice(["any"], case_sensitive=False),
    help="Fetch the pages' styles, scripts and images from any public host.",
)


def limit_option(flag: str, metavar: str, default: object, text: str) -> Callable[[Command], Command]:
    return click.option(flag, metavar=metavar, default=default, show_default=True, help=text)


def scope_options(command: Command) -> Command:
    """--exclude, --clear-excludes and --review."""
    options = (
        click.option(
            "--exclude",
            metavar="PATTERN",
            multiple=True,
            callback=lambda _context, _option, patterns: patterns or None,
            help="Leave out the paths that match, now and in later runs. May be repeated; replaces earlier patterns.",
        ),
        click.option("--clear-excludes", is_flag=True, help="Forget the earlier patterns, and what reviews left out."),
        click.option("--review", is_flag=True, help="Stop before the commit; see `crate hub review`."),
    )
    for option in reversed(options):
        command = option(command)
    return command


def parse_seconds(text: str, flag: str) -> float:
    if not (match := _DURATION.fullmatch(text.lower())):
        raise UsageError(f"{flag} must be a time such as 90s, 30m or 2h, not {text!r}.")
    return float(match[1]) * _SECONDS[match[2]]


def summary(result: CaptureResult) -> str:
    """What a run did to its package, as a clause."""
    if result.waiting is not None:
        parts = [f"waits for review, {summarised(result.waiting)}"]
    elif result.snapshot is not None:
        parts = [f"snapshot {result.snapshot}, {summarised(result.changes)}"]
    else:
        parts = ["nothing changed" if result.files else "nothing to store"]
    parts += [f"holds {counted(result.files, 'file')}, {format_size(result.size)}"] if result.files else []
    parts += [f"{result.excluded.files:,} excluded"] if result.excluded else []
    parts += [f"{result.left_out:,} left out"] if isinstance(result, AcceptedReview) and result.left_out else []
    parts += [f"{result.repaired:,} repaired"] if result.repaired else []
    parts += [f"{len(result.failures):,} failed"] if result.failures else []
    parts += ["incomplete"] if gaps_besides_failures(result) else []
    return "; ".join(parts)


def gaps_besides_failures(result: CaptureResult) -> list[ExplainedOmission]:
    """Failures are listed one by one."""
    return [gap for gap in result.gaps if gap.reason != "failed"]


def omission_lines(omissions: Iterable[ExplainedOmission], examples: int | None = _EXAMPLES) -> Iterator[str]:
    """Each problem, with some of its paths and its cure below it."""
    for omission in omissions:
        yield omission.problem
        yield from (f"    {display_path(path)[:300]}" for path in omission.examples[:examples])
        yield f"  {omission.cure}"


def tell_failures(failures: Sequence[Failure], whole_list: str) -> None:
    for failure in failures[:_LISTED_FAILURES]:
        tell(f"Failed: {display_path(failure.path)[:300]}: {failure.reason}.")
    if len(failures) > _LISTED_FAILURES:
        tell(f"All {len(failures):,} failures are in {whole_list}.")


def report_result(result: CaptureResult, as_json: bool) -> None:
    """Print the result, and exit with status 3 if some records failed."""
    tell_failures(result.failures, str(result.log))
    if as_json:
        say_json(asdict(result))
    else:
        for sentence in result.excluded.sentences() if result.excluded else ():
            say(sentence)
        if gaps := gaps_besides_failures(result):
            say("The capture is not complete.")
            for line in omission_lines(gaps):
                say(line)
        say(f"{result.package}: {summary(result)}.")
        if result.waiting is not None:
            say(f"Nothing is committed until `crate hub review {result.package} --accept`.")
    if result.failures:
        sys.exit(PARTLY_FAILED)
