"""Results go to standard output, progress and warnings to standard error. Others' text is made printable first."""

import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from crate_server.config.terminal import printable

PARTLY_FAILED = 3
"""The exit status when the work is done but some records failed."""


def say(line: str = "") -> None:
    print(printable(line).encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))


def tell(line: str) -> None:
    print(printable(line), file=sys.stderr)


def say_json(value: object) -> None:
    """Paths and times are printed as strings."""
    print(json.dumps(value, indent=2, default=str))


def say_result(value: object, sentence: str, as_json: bool) -> None:
    if as_json:
        say_json(value)
    else:
        say(sentence)


def say_json_list(values: Iterable[object]) -> None:
    """A list of any length, one value a line."""
    before = "[\n"
    for value in values:
        print(before + json.dumps(value, default=str), end="")
        before = ",\n"
    print("[]" if before == "[\n" else "\n]")


def say_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = [list(headings), *([printable("" if cell is None else str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int | None], None]]:
    """Yields a function that takes how much is done and the total, if known. Draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


class WarningHandler(logging.Handler):
    """A log handler that shows the library's records as warnings on standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        tell(f"Warning: {record.getMessage()}")
