"""The references in CSS."""

import re

_DOUBLE = r'(?:[^"\\\n]++|\\\r\n|\\.)*+'
_SINGLE = r"(?:[^'\\\n]++|\\\r\n|\\.)*+"
_QUOTED = f"""(?:"({_DOUBLE})"|'({_SINGLE})')"""
_UNQUOTED = r"""((?:[^\s"'()\\]++|\\[0-9a-f]{1,6}+(?:\r\n|\s)?|\\.)++)"""
_COMMENT = r"/\*.*?(?:\*/|\Z)"
_URL = rf"url\(\s*+(?:{_QUOTED}|{_UNQUOTED})\s*+\)"
# These may hold what looks like a reference. A namespace is a name, which no browser fetches.
_SKIPPED = rf"""{_COMMENT}|"{_DOUBLE}"?|'{_SINGLE}'?|\\.|@namespace[^;{{}}]*+"""
CSS_REFERENCE = re.compile(rf"{_URL}|@import\s*+{_QUOTED}|{_SKIPPED}", re.I | re.S)
"""Matches `url()` and `@import`, with the reference in its last group, and without a group what is to be left alone."""
_TOKEN = re.compile(rf"""(?=[uUiI@/"'\\])(?:{CSS_REFERENCE.pattern}|(?P<set>image-set\())""", re.I | re.S)
# Here a string is an image, unless it is a function's argument, as in type("image/avif").
_IN_IMAGE_SET = re.compile(rf"""{_URL}|{_QUOTED}|{_SKIPPED}|(?P<open>\()|(?P<close>\))|(?P<end>[;}}])""", re.I | re.S)
_ESCAPE = re.compile(r"\\(?:([0-9a-fA-F]{1,6})(?:\r\n|\s)?|\r\n|[\r\n\f]|(.))")


def css_references(text: str) -> list[str]:
    found = []
    position = depth = 0
    while match := (_IN_IMAGE_SET if depth else _TOKEN).search(text, position):
        position = match.end()
        if match.lastgroup in ("set", "open"):
            depth += 1
        elif match.lastgroup:
            depth = depth - 1 if match.lastgroup == "close" else 0
        elif match.lastindex and (depth < 2 or match[0][0] not in "\"'"):
            found.append(_ESCAPE.sub(_character, match[match.lastindex]))
    return found


def _character(escape: re.Match[str]) -> str:
    if not escape[1]:
        return escape[2] or ""
    point = int(escape[1], 16)
    return chr(point) if 0 < point <= 0x10FFFF and not 0xD800 <= point <= 0xDFFF else "\ufffd"
