"""The rows of a CSV file, however a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice

from crate_server.errors import UsageError

_DELIMITERS = ",;\t|"
_MAX_ROWS_ABOVE_HEADER = 50


def column_key(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.strip().lower())


def read_rows(text: str, name: str, header_keys: Collection[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's line number and filled cells. The header is the first row that has one of the `header_keys`."""
    delimiter, header_line, keys = _find_header(text, name, header_keys)
    if repeated := next((key for key in keys if key and keys.count(key) > 1), None):
        raise UsageError(f"The column {repeated!r} is given twice in {name}; remove one.")
    for line, cells in _records(text, name, delimiter):
        is_comment = "".join(cells).startswith("#")
        if line <= header_line or not any(cells) or is_comment or list(map(column_key, cells)) == keys:
            continue
        if stray := next((cell for at, cell in enumerate(cells) if cell and not "".join(keys[at : at + 1])), None):
            raise UsageError(
                f"{stray[:60]!r} in line {line} of {name} is in a column with no heading; move or name it."
            )
        yield line, {key: cell for key, cell in zip(keys, cells, strict=False) if cell}


def _find_header(text: str, name: str, header_keys: Collection[str]) -> tuple[str, int, list[str]]:
    for delimiter in _DELIMITERS:
        with suppress(UsageError):
            for line, cells in islice(_records(text, name, delimiter), _MAX_ROWS_ABOVE_HEADER):
                keys = list(map(column_key, cells))
                if any(key in header_keys for key in keys):
                    return delimiter, line, keys
    raise UsageError(f"{name} has no header row with a column named url; add one.")


def _records(text: str, name: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # Strict, so that a quote left open cannot swallow the sites below it; spaces after a closing one are let be.
    tidied = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(tidied), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise UsageError(f"Line {line} of {name} is not valid CSV ({error}); check its quotes.") from None
