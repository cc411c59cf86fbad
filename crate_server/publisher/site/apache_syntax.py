"""The lines and words of Apache's configuration language, in which .htaccess files and the paper's settings are."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

_WORD = re.compile(r""""((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|(\S+)""")
_BEFORE_PERCENT = re.compile(r"""(?:"(?:\\.|[^"\\])*"|(?<!\S)'[^']*'|[^%])*""")


@dataclass(frozen=True)
class Directive:
    """One line of configuration. `name` is in lower case. A section opens as `<name` and closes as `</name`."""

    name: str
    arguments: tuple[str, ...]
    line: int


def directives(text: str, *, percent_comments: bool = False) -> Iterator[Directive]:
    """A line that starts with # is a comment. With `percent_comments`, so is all from a % outside quotes."""
    pending = ""
    for number, line in enumerate([*text.split("\n"), ""], 1):
        if line.endswith("\\"):
            pending += line[:-1]
            continue
        line = (pending + line).strip()
        pending = ""
        if percent_comments:
            line = _BEFORE_PERCENT.findall(line)[0]
        if line.startswith("<"):
            line = line.rpartition(">")[0] or line
        words = [] if line.startswith("#") else list(_words(line))
        if words:
            yield Directive(words[0].lower(), tuple(words[1:]), number)


def _words(line: str) -> Iterator[str]:
    for match in _WORD.finditer(line):
        double, single, bare = match.groups()
        yield bare or (double.replace('\\"', '"') if double is not None else single.replace("\\'", "'"))
