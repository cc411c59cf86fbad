"""The crosswalk between MODS and DCMI terms in N-Triples."""

import json
import re
from collections.abc import Iterator

from crate_server.config.user_files import decode_text
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.kept import Statement

MEDIA_TYPE = "application/n-triples"
_TERMS = "http://purl.org/dc/terms/"
_STATEMENT = re.compile(
    r'\s*<([^>]*)>\s+<http://purl\.org/dc/(?:terms|elements/1\.1)/(\w+)>\s+(?:"((?:[^"\\]|\\.)*+)"(?:@([\w-]+))?|<([^>]*)>)'
)
_TRIPLE = re.compile(r'\s*(\S+)\s+<([^>]*)>\s+(?:"((?:[^"\\]|\\.)*+)"|(\S+))')
_ESCAPE = re.compile(r"\\(?:u([0-9A-Fa-f]{4})|U(00(?:0[0-9A-Fa-f]|10)[0-9A-Fa-f]{4})|(.))")
_LETTERS = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f"}
_LANGUAGE = re.compile(r"[A-Za-z]+(-[A-Za-z0-9]+)*")


def description(subject: str, mods: str) -> bytes:
    lines = []
    for field in dublin_core.from_mods(mods):
        language = f"@{field.language}" if _LANGUAGE.fullmatch(field.language or "") else ""
        # JSON's escapes are a subset of those of N-Triples.
        literal = json.dumps(field.value, ensure_ascii=False)
        lines.append(f"<{subject}> <{_TERMS}{dublin_core.term_of(field)}> {literal}{language} .\n")
    return "".join(lines).encode()


def to_mods(data: bytes) -> str:
    """Statements about a fragment of the resource, or in other vocabularies, stay only in the original."""
    matches = (_STATEMENT.match(line) for line in decode_text(data, "The N-Triples").split("\n"))
    return dublin_core.to_mods(
        dublin_core.field_of_term(match[2], _ESCAPE.sub(_unescaped, match[3] or match[5] or ""), match[4])
        for match in matches
        if match and "#" not in match[1]
    )


def statements(data: bytes) -> Iterator[Statement]:
    """Each triple, in any vocabulary."""
    for line in decode_text(data, "The N-Triples").split("\n"):
        if match := _TRIPLE.match(line):
            fragment = match[1].partition("#")[2].removesuffix(">")
            key = f"{match[2]} of #{fragment}" if fragment else match[2].removeprefix(_TERMS)
            yield Statement(key, _ESCAPE.sub(_unescaped, match[3] or match[4] or ""), line.strip(), key == "title")


def _unescaped(match: re.Match[str]) -> str:
    return _LETTERS.get(match[3], match[3]) if match[3] else chr(int(match[1] or match[2], 16))
