"""Reading appraisal.toml, and checking each of its entries."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from crate_server.appraisal.model import Appraisal, Domain, Entity, Scope, Series, bare_host
from crate_server.appraisal.references import with_checked_references
from crate_server.config.patterns import unsupported_syntax
from crate_server.config.user_files import checked_keys, parse_toml, read_text
from crate_server.config.values import Check, any_text, between, checked, expecting, flag, list_of, text
from crate_server.crate.xml_text import FORBIDDEN
from crate_server.errors import UsageError
from crate_server.hub import Metadata, layout

APPRAISAL_NAME = layout.APPRAISAL
Kind = Literal["entity", "series", "domain"]
INHERITED_KEYS = ("creator", "rights", "subjects", "language", "description")
KEYS: dict[Kind, tuple[str, ...]] = {
    "entity": ("name", "parent", "sites", "contacts", *INHERITED_KEYS, "threshold"),
    "series": ("name", "package", "parent", "paths", "types", "query", "objects", "entity", "title", *INHERITED_KEYS),
    "domain": ("host", "scope", "reason", "by", "date", "subdomains", "entity"),
}
LIST_KEYS = ("sites", "contacts", "creator", "subjects", "paths", "types", "query")
MAX_NAME = 200
MAX_PATTERN_WILDCARDS = 8
_SCOPES: dict[str, Scope] = {"in": "in", "out": "out", "undecided": "undecided"}


def read_appraisal(hub_folder: Path) -> Appraisal:
    """An empty one if the hub has no such file. Raises UsageError for the first mistake, naming its place."""
    path = hub_folder / APPRAISAL_NAME
    return parse_appraisal(read_text(path), str(path)) if path.exists() else Appraisal()


def parse_appraisal(source: str, name: str) -> Appraisal:
    document = checked_keys(parse_toml(source, name), (*KEYS, "alerts"), name)
    if not isinstance(alerts := document.get("alerts", {}), dict):
        raise UsageError(f"alerts in {name} must be a table, written [alerts].")
    threshold = checked_keys(alerts, ["threshold"], f"[alerts] of {name}").get("threshold")
    entries = {kind: _entries(document, kind, name) for kind in KEYS}
    appraisal = Appraisal(
        entities=tuple(map(_entity, entries["entity"])),
        series=tuple(map(_series, entries["series"])),
        domains=tuple(map(_domain, entries["domain"])),
        threshold=None if threshold is None else checked(threshold, _CHECKS["threshold"], f"threshold in {name}"),
        warnings=tuple(
            f"The scope {values['scope']!r:.60} of {values['host']} is neither in nor out, so the host is undecided."
            for values in entries["domain"]
            if values.get("scope", "in").lower() not in _SCOPES
        ),
    )
    return with_checked_references(appraisal, name)


def checked_entry(kind: Kind, table: Mapping[str, Any], where: str) -> dict[str, Any]:
    """An entry's values as they are used, under their keys in lower case. What is blank is left out."""
    values = {}
    for key, value in checked_keys(table, KEYS[kind], where).items():
        if not is_blank(value):
            check = _CHECKS.get(key, _TEXTS if key in LIST_KEYS else _words)
            values[key] = checked(value, check, f"{key} in {where}")
    if (required := KEYS[kind][0]) not in values:
        raise UsageError(f"The {required} is missing in {where}.")
    for pattern in values.get("paths", ()):
        if problem := _pattern_problem(pattern):
            raise UsageError(f"The path {pattern!r:.80} in {where} {problem}.")
    return {key: value for key, value in values.items() if not is_blank(value)}


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str | list | tuple) and not "".join(map(str, value)).strip())


def _entries(document: Mapping[str, Any], kind: Kind, name: str) -> list[dict[str, Any]]:
    tables = document.get(kind, [])
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise UsageError(f"In {name}, write [[{kind}]], with two brackets, above each {kind}.")
    entries = []
    for number, table in enumerate(tables, 1):
        label = next((f"the {kind} {value!r:.60}" for key, value in table.items() if key.lower() == KEYS[kind][0]), "")
        entries.append(checked_entry(kind, table, f"{label or f'{kind} {number}'} of {name}"))
    return entries


def _entity(values: dict[str, Any]) -> Entity:
    return Entity(metadata=_taken_metadata(values), **values)


def _series(values: dict[str, Any]) -> Series:
    return Series(metadata=_taken_metadata(values), package=values.pop("package", ""), **values)


def _domain(values: dict[str, Any]) -> Domain:
    return replace(Domain(**values), scope=_SCOPES.get(values.get("scope", "").lower(), "undecided"))


def _taken_metadata(values: dict[str, Any]) -> Metadata:
    taken = {key: values.pop(key, None) for key in ("title", *INHERITED_KEYS)}
    return Metadata(creators=taken.pop("creator"), **taken)


def _pattern_problem(pattern: str) -> str | None:
    if len(re.findall(r"\*+", pattern)) > MAX_PATTERN_WILDCARDS:
        return f"has more than {MAX_PATTERN_WILDCARDS} wildcards, which would take too long to match"
    if re.search(r"\?[\w%]+=", pattern):
        return "has a query; put that under query"
    return unsupported_syntax(pattern)


def _words(value: object) -> str:
    return FORBIDDEN.sub("\ufffd", any_text(value).strip())


def _name(value: object) -> str:
    return text(" ".join(_words(value).split()), rf".{{1,{MAX_NAME}}}")


def _distinct(check: Check[str]) -> Check[tuple[str, ...]]:
    return lambda value: tuple(dict.fromkeys(map(check, filter(None, list_of(_words)(value)))))


def _host(value: object) -> str:
    return text(bare_host(_words(value)))


def _percentage(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError
    number = float(str(value).strip().removesuffix("%").replace(",", "."))
    return int(number) if number.is_integer() else number


_TEXTS = expecting("text in quotes, or a list of such texts", _distinct(_words))
_NAME = expecting(f"text in quotes, of up to {MAX_NAME} characters", _name)
_CHECKS: dict[str, Check[Any]] = {
    "name": _NAME,
    "parent": _NAME,
    "entity": _NAME,
    "sites": expecting(
        "hosts, addresses or names of packages, each an item of its own",
        _distinct(lambda value: text(value, r"(?:\w+://)?[^\s,;/]+(?:/(?!.*[,;]\s).*)?")),
    ),
    "types": expecting(
        "media types, such as application/pdf or image/*",
        _distinct(lambda value: text(value.lower(), r"[\w.+-]+/(?:[\w.+-]+|\*)")),
    ),
    "query": expecting(
        "parameters, such as year or type=minutes", _distinct(lambda value: text(value, r"[^=&?][^&]*"))
    ),
    "objects": expecting('"one" or "each"', lambda value: text(any_text(value).lower(), "one|each")),
    "language": expecting("a tag such as en or pt-BR", lambda value: text(value, r"[A-Za-z]{2,3}(?:-\w{1,8})*")),
    "host": expecting("a host such as example.org", _host),
    "date": lambda value: value.isoformat() if isinstance(value, datetime.date) else _words(value),
    "subdomains": flag,
    "threshold": expecting("a percentage from 0 to 100", between(0, 100, _percentage)),
}
