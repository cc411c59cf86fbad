"""Checking a request's arguments: by the rules that `oaipmh` holds, and strictly where that library is lax."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from oaipmh import validation
from oaipmh.error import BadArgumentError, BadVerbError

from crate_server.crate.times import parse_time
from crate_server.publisher.site.entries import Selection

VERBS = ("Identify", "ListMetadataFormats", "ListSets", "GetRecord", "ListIdentifiers", "ListRecords")
MAX_ARGUMENT = 16_384
"""Characters, which is room for the longest path with every byte escaped."""
_WORD = r"[A-Za-z0-9_.!~*'()-]+"
_SYNTAX = {"metadataPrefix": re.compile(_WORD), "set": re.compile(rf"{_WORD}(?::{_WORD})*")}
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(T(?:[01][0-9]|2[0-3]):[0-9]{2}:[0-9]{2}Z)?")


def checked_arguments(pairs: Sequence[tuple[str, str]]) -> dict[str, str]:
    """The arguments by name, with the verb. Raises BadVerbError or BadArgumentError."""
    verbs = [value for name, value in pairs if name == "verb"]
    if len(verbs) != 1 or verbs[0] not in VERBS:
        raise BadVerbError(f"Give one verb: {', '.join(VERBS)}.")
    arguments = dict(pairs)
    if len(arguments) < len(pairs):
        raise BadArgumentError("An argument is repeated.")
    for name, value in arguments.items():
        if len(name) > 100 or len(value) > MAX_ARGUMENT:
            raise BadArgumentError(f"An argument is longer than {MAX_ARGUMENT} characters, or its name than 100.")
        if not value or (name in _SYNTAX and not _SYNTAX[name].fullmatch(value)):
            raise BadArgumentError(f"The value of {name} is empty or has an illegal character.")
    # The library spells `from` as `from_`, and would take that spelling from a request too.
    rules = {name.rstrip("_"): rule for name, rule in getattr(validation.ResumptionValidationSpec, verbs[0]).items()}
    try:
        validation.validate(rules, {name: value for name, value in pairs if name != "verb"})
    except validation.BadArgumentError as error:
        raise BadArgumentError(f"{str(error).rstrip('.')}.") from None
    selection_of(arguments)
    return arguments


def selection_of(arguments: Mapping[str, str]) -> Selection:
    start = _moment(arguments, "from", "T00:00:00Z")
    end = _moment(arguments, "until", "T23:59:59Z")
    if start is not None and end is not None:
        if len(arguments["from"]) != len(arguments["until"]):
            raise BadArgumentError("from and until must have the same granularity.")
        if start > end:
            raise BadArgumentError("from is later than until.")
    return Selection(start, end, arguments.get("set"))


def _moment(arguments: Mapping[str, str], name: str, time_of_day: str) -> int | None:
    if name not in arguments:
        return None
    with suppress(ValueError):
        if match := _DATE.fullmatch(arguments[name]):
            return int(parse_time(match[0] + ("" if match[1] else time_of_day)).timestamp())
    raise BadArgumentError(f"{name} must be a real date, as YYYY-MM-DD or YYYY-MM-DDThh:mm:ssZ.")
