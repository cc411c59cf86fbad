"""`crate hub review`."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import click

from crate_server.cli.capturing import omission_lines, report_result, tell_failures
from crate_server.cli.console import progress_bar, say, say_json, say_result, say_table, tell
from crate_server.cli.options import hub_option, json_option
from crate_server.config.sizes import counted, format_size
from crate_server.errors import UsageError
from crate_server.harvesting import reviewing
from crate_server.harvesting.exclusions import Exclusions
from crate_server.harvesting.reviewing import ReviewState
from crate_server.hub import DamagedReviewError, Hub, WaitingFile, explained, review_intake, summarised
from crate_server.webcontent.paths import display_path


@click.command("review")
@click.argument("name", metavar="[PACKAGE]", required=False)
@click.option("--exclude", metavar="PATTERN", multiple=True, help="Leave out the files that match. May be repeated.")
@click.option("--clear-excludes", is_flag=True, help="First take back what was marked to be left out of this run.")
@click.option("--accept", is_flag=True, help="Commit the run, without what is left out.")
@click.option("--discard", is_flag=True, help="Delete the run, and leave the package as it is.")
@hub_option
@json_option
def review_command(
    name: str | None,
    exclude: tuple[str, ...],
    clear_excludes: bool,
    accept: bool,
    discard: bool,
    hub_dir: Path,
    as_json: bool,
) -> None:
    """List, accept or discard a run that waits for review."""
    if discard and (accept or exclude or clear_excludes):
        raise UsageError("--discard deletes the whole run, so it goes with neither --accept nor the exclusions.")
    hub = Hub(hub_dir)
    if name is None:
        if accept or discard or exclude or clear_excludes:
            raise UsageError("Name the package whose run is meant.")
        return _list_runs(hub, as_json)
    if discard:
        reviewing.discard(hub, name)
        return say_result({"package": name, "discarded": True}, f"{name}: the run is discarded.", as_json)
    if exclude or clear_excludes:
        taken_back = ReviewState(hub.review(name)).marks if clear_excludes else None
        reviewing.leave_out(hub, name, Exclusions(review_patterns=exclude), taken_back=taken_back)
    if accept:
        with progress_bar("Storing") as progress:
            result = reviewing.accept(hub, name, progress=progress)
        _tell_warnings(result.warnings)
        return report_result(result, as_json)
    return _list_files(hub, ReviewState(hub.review(name)), as_json)


def _list_runs(hub: Hub, as_json: bool) -> None:
    hub.names()  # Refuses a folder that is no hub.
    states = []
    for name in hub.review_names():
        try:
            states.append(ReviewState(hub.review(name)))
        except DamagedReviewError as error:
            tell(f"Warning: {error}")
    if as_json:
        say_json(list(map(_facts, states)))
    elif states:
        rows = ((state.review.name, state.review.time, _totals(state)) for state in states)
        say_table(("Package", "Since", "Waiting"), rows)
    else:
        say("No run waits for review.")


def _list_files(hub: Hub, state: ReviewState, as_json: bool) -> None:
    review = state.review
    package = hub.package(review.name) if review.name in hub else None
    _tell_warnings(filter(None, (review_intake.conflict(review, package), *state.warnings())))
    tell_failures(state.failures, "--json")
    if as_json:
        return say_json(_facts(state) | {"files": [_file_facts(state, waiting) for waiting in review.files()]})
    say_table(("Path", "Change", "Size", "Type"), (_row(state, waiting) for waiting in review.files()))
    for line in omission_lines(explained(review.omissions)):
        say(line)
    return say(f"{review.name}: {_totals(state)}. Add --accept or --discard.")


def _tell_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"Warning: {warning}")


def _row(state: ReviewState, waiting: WaitingFile) -> tuple[str | None, ...]:
    change = "left out" if waiting.path in state.left_out else waiting.kind
    file = waiting.file
    return (
        display_path(waiting.path),
        change,
        format_size(file.size) if file else None,
        file.media_type if file else None,
    )


def _file_facts(state: ReviewState, waiting: WaitingFile) -> dict[str, object]:
    return {
        "path": waiting.path,
        "change": waiting.kind,
        "type": waiting.file and waiting.file.media_type,
        "size": waiting.file and waiting.file.size,
        "left_out": waiting.path in state.left_out,
    }


def _totals(state: ReviewState) -> str:
    rest = f"; {counted(len(state.left_out), 'file')} left out" if state.left_out else ""
    return f"{summarised(state.kept)}, {format_size(state.kept_size)}{rest}"


def _facts(state: ReviewState) -> dict[str, object]:
    review = state.review
    return {
        "package": review.name,
        "method": review.capture.method,
        "address": review.capture.address,
        "time": review.time,
        "changes": state.kept,
        "size": state.kept_size,
        "left_out": len(state.left_out),
        "patterns": state.marks.review_patterns,
        "omissions": list(map(asdict, explained(review.omissions))),
        "failures": list(map(asdict, state.failures)),
    }
