"""CSV files: reading them however a spreadsheet saved them, and writing cells that one takes as text."""

import csv
import io
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice, zip_longest

from crate_server.errors import UsageError

_DELIMITERS = ",;\t|"
_MAX_ROWS_ABOVE_HEADER = 50
_OWN_FORMATS = (".xlsx", ".xls", ".ods", ".numbers")
# Where the list separator is a semicolon, a spreadsheet starts a cell after one.
_FORMULA_WITHIN = re.compile(r""";(?='*[\s"]*[=+@-])""")
log = logging.getLogger(__name__)


def as_text(value: str) -> str:
    """A spreadsheet would run a formula, and turn a value such as `007` into a number."""
    text = without_inner_formulas(value)
    return text if text[:1].isalpha() else f"'{text}"


def without_inner_formulas(value: str) -> str:
    return _FORMULA_WITHIN.sub(";'", value)


def from_text(cell: str) -> str:
    """The way back from `as_text`."""
    text = cell if cell[1:2].isalpha() else cell.removeprefix("'")
    return re.sub(f"{_FORMULA_WITHIN.pattern}'", ";", text)


def csv_line(cells: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC).writerow(cells)
    return line.getvalue()


def refuse_own_format(name: str) -> None:
    if name.lower().endswith(_OWN_FORMATS):
        raise UsageError(f"{name} is a spreadsheet's own format; save it as CSV.")


def column_filter(keys: Sequence[str], name: str, warn: Callable[[str], None] = log.warning) -> Callable[[str], bool]:
    """People keep columns of their own beside ours. What looks like a mistyped one is ours, to be refused."""
    from difflib import get_close_matches

    @cache
    def is_ours(heading: str) -> bool:
        if not (matches := get_close_matches(heading, keys, cutoff=0.8)):
            warn(f"The column {heading[:60]!r} of {name} is ignored.")
        return bool(matches)

    return is_ours


def column_key(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.strip().lower())


def read_rows(
    text: str,
    name: str,
    header_keys: Sequence[str],
    *,
    keep_empty: bool = False,
    on_comment: Callable[[int], None] = lambda line: None,
) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line number and filled cells. The header is the first row that has one of the `header_keys`."""
    delimiter, header_line, keys = _find_header(text, name, header_keys)
    if repeated := next((key for key in keys if key and keys.count(key) > 1), None):
        raise UsageError(f"The column {repeated!r} is given twice in {name}; remove one.")
    for line, cells in _records(text, name, delimiter):
        if line <= header_line or not any(cells) or list(map(column_key, cells)) == keys:
            continue
        if "".join(cells).startswith("#"):
            on_comment(line)
            continue
        if stray := next((cell for at, cell in enumerate(cells) if cell and not "".join(keys[at : at + 1])), None):
            raise UsageError(
                f"{stray[:60]!r} in line {line} of {name} is in a column with no heading; move or name it."
            )
        yield line, {key: cell for key, cell in zip_longest(keys, cells, fillvalue="") if cell or (key and keep_empty)}


def _find_header(text: str, name: str, header_keys: Sequence[str]) -> tuple[str, int, list[str]]:
    for delimiter in _DELIMITERS:
        with suppress(UsageError):
            for line, cells in islice(_records(text, name, delimiter), _MAX_ROWS_ABOVE_HEADER):
                keys = list(map(column_key, cells))
                if any(key in header_keys for key in keys):
                    return delimiter, line, keys
    raise UsageError(f"{name} has no header row with a column named {header_keys[0]}; add one.")


def _records(text: str, name: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # Strict, so that a quote left open cannot swallow the rows below it; spaces after a closing one are let be.
    edge = rf"[{re.escape(delimiter)}\r\n]"
    tidied = re.sub(rf'((?:\A|(?<={edge})) *+"(?:[^"]++|"")*+")(?: ++(?={edge}|\Z))?', r"\1", text)
    reader = csv.reader(io.StringIO(tidied), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise UsageError(f"Line {line} of {name} is not valid CSV ({error}); check its quotes.") from None
