"""Changing the [[tables]] of a TOML file that people also edit by hand, without touching the rest of it."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import tomlkit
from tomlkit.items import Array

from crate_server.config.user_files import parse_toml
from crate_server.errors import UsageError

# Texts and comments are matched only to be stepped over, as are the brackets of a list that spans lines.
_TOKEN = re.compile(r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|#[^\n]*|[\[\]{}\n]''', re.S)
_HEADER = re.compile(r"""[ \t]*\[\[\s*["']?([\w-]+)["']?\s*\]\]""")


@dataclass
class _Section:
    """A table's statements, each with its line ending, and the comments and blank lines above its header."""

    above: str
    statements: list[str]

    def __post_init__(self) -> None:
        header = _HEADER.match(self.statements[0]) if self.statements else None
        self.name = header[1] if header else ""


class TomlText:
    """The text of a TOML file. tomlkit edits single values, but would move tables of one name next to each other."""

    def __init__(self, source: str, name: str) -> None:
        self._document = parse_toml(source, name)
        self._name = name
        self._sections, self._tail = _sections(source if source.endswith("\n") or not source else source + "\n")

    def __str__(self) -> str:
        return "".join(section.above + "".join(section.statements) for section in self._sections) + self._tail

    def tables(self, array: str) -> "list[TomlTable]":
        found = [TomlTable(section) for section in self._sections if section.name.lower() == array]
        if not found and any(key.lower() == array for key in self._document):
            raise UsageError(f"{self._name} can be edited here only if it has [[{array}]] above each {array}.")
        return found

    def append(self, array: str) -> "TomlTable":
        spelling = next((section.name for section in self._sections if section.name.lower() == array), array)
        is_first = not (self._tail or self._sections[-1].statements or self._sections[-1].above)
        gap = "" if is_first or self._tail.endswith("\n\n") or self._tail == "\n" else "\n"
        self._sections.append(_Section(self._tail + gap, [f"[[{spelling}]]\n"]))
        self._tail = ""
        return TomlTable(self._sections[-1])


class TomlTable:
    """One [[table]] of a TomlText. Its keys count in any letter case."""

    def __init__(self, section: _Section) -> None:
        self._section = section

    @property
    def values(self) -> dict[str, Any]:
        return {key.lower(): value for key, value in tomllib.loads("".join(self._section.statements[1:])).items()}

    def set(self, key: str, value: object) -> None:
        """None removes the key. Its comments stay."""
        statements = self._section.statements
        for place, statement in enumerate(statements[1:], 1):
            if spelling := next((found for found in tomllib.loads(statement) if found.lower() == key), None):
                statements[place] = _comments(statement) if value is None else _with_value(statement, spelling, value)
                return
        if value is not None:
            statements.append(tomlkit.dumps({key: _item(value)}))

    def remove(self) -> None:
        """Its comments stay, since they may speak of more than this table."""
        section = self._section
        section.above += "".join(map(_comments, section.statements))
        section.above = section.above if section.above.strip() else ""
        section.statements = []
        section.name = ""


def _sections(source: str) -> tuple[list[_Section], str]:
    sections = [_Section("", [])]
    waiting: list[str] = []
    for statement in _statements(source):
        start = statement.lstrip()[:1]
        if start in ("", "#"):
            waiting.append(statement)
            continue
        if start == "[":
            sections.append(_Section("".join(waiting), [statement]))
        else:
            sections[-1].statements += [*waiting, statement]
        waiting = []
    return sections, "".join(waiting)


def _statements(source: str) -> Iterator[str]:
    start = depth = 0
    for token in _TOKEN.finditer(source):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if token[0] == "\n" and not depth:
            yield source[start : token.end()]
            start = token.end()


def _comment_list(statement: str) -> list[str]:
    return [token.rstrip() for token in _TOKEN.findall(statement) if token.startswith("#")]


def _comments(statement: str) -> str:
    return "".join(f"{comment}\n" for comment in _comment_list(statement))


def _with_value(statement: str, key: str, value: object) -> str:
    document = tomlkit.parse(statement)
    if not (isinstance(value, list | tuple) and (edited := _with_items(statement, key, list(value)))):
        document[key] = _item(value)
        edited = tomlkit.dumps(document)
    dropped = Counter(_comment_list(statement)) - Counter(_comment_list(edited))
    return "".join(f"{comment}\n" for comment in dropped.elements()) + edited


def _with_items(statement: str, key: str, values: list[object]) -> str | None:
    """A list of several lines, in the layout that it has. None if it is no such list, or tomlkit garbles it."""
    document = tomlkit.parse(statement)
    old = document[key]
    if not (isinstance(old, Array) and "\n" in old.as_string()):
        return None
    _edit_list(old, values)
    edited = tomlkit.dumps(document)
    # Where commas start the lines, it can put a new item inside a comment, or lose a comma.
    with suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(edited)[key] == values:
            return edited
    return None


def _edit_list(array: Array, values: list[object]) -> None:
    """In place, so that an item which stays keeps the comment beside it."""
    for place, value in enumerate(values):
        while place < len(array) and array[place] != value and array[place] not in values[place:]:
            del array[place]
        if place == len(array) or array[place] != value:
            array.insert(place, _item(value))
    while len(array) > len(values):
        del array[len(array) - 1]


def _item(value: object) -> Any:
    if isinstance(value, str):
        # tomlkit writes ESC as \e, which TOML 1.0 lacks.
        escaped = re.sub(r'[\x00-\x1f\x7f"\\]', lambda found: _ESCAPES.get(found[0], f"\\u{ord(found[0]):04X}"), value)
        return tomlkit.value(f'"{escaped}"')
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_item, value))
        return array
    return value


_ESCAPES = {"\n": "\\n", '"': '\\"', "\\": "\\\\"}
