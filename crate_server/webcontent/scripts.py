"""The modules that JavaScript imports, found without running it. Comments, strings and patterns are passed over."""

import re
from collections.abc import Iterable, Iterator

SCRIPT_TYPES = frozenset(
    {"text/javascript", "application/javascript", "application/x-javascript", "application/ecmascript"}
)
_MARGIN = 2**16
"""A statement that starts this near the end of a slice is read with the next one."""
_GAP = r"(?:\s++|/\*.*?\*/|//[^\n]*+)*+"
_NAME = r"[\w$]++"
_SPECIFIER = r"""(?P<quote>["'`])(?P<specifier>(?:[^"'`\\\n$]|\$(?!\{)){1,2000}+)(?P=quote)"""
_BINDINGS = rf"(?:\*{_GAP}(?:as{_GAP}{_NAME}{_GAP})?|\{{[^{{}}]*+\}}{_GAP})"
_STATEMENTS = {
    "import": re.compile(
        rf"{_GAP}(?:(?P<call>\(){_GAP}|(?:{_NAME}{_GAP},?{_GAP})?{_BINDINGS}?from{_GAP})?"
        rf"{_SPECIFIER}(?(call){_GAP}[,)])",
        re.S,
    ),
    "export": re.compile(rf"{_GAP}{_BINDINGS}from{_GAP}{_SPECIFIER}", re.S),
    # How modules name their workers, images and WebAssembly.
    "URL": re.compile(rf"\({_GAP}{_SPECIFIER}{_GAP},{_GAP}import\.meta\.url", re.S),
}
_STRING = r""""(?:[^"\\\n]++|\\\r?.)*+["\n]|'(?:[^'\\\n]++|\\\r?.)*+['\n]"""
_CODE = r"""(?:[^"'`/ieU{braces}]++|i(?!mport\b)|e(?!xport\b)|U(?!RL\b)|{string})*+"""
_PLAIN = re.compile(_CODE.format(braces="", string=_STRING), re.S)
_PLAIN_IN_TEMPLATE = re.compile(_CODE.format(braces="{}", string=_STRING), re.S)
_TEMPLATE_TEXT = re.compile(r".(?:[^`\\$]++|\\.?|\$(?!\{))*+(?:`|(?P<opens>\$\{)|\Z)", re.S)
_COMMENT = re.compile(r"//[^\n]*+|/\*.*?(?:\*/|\Z)", re.S)
_PATTERN = re.compile(r"/(?:[^/\\\[\n]++|\\.?|\[(?:[^\]\\\n]++|\\.?)*+\]?)*+/?")
_BEFORE_PATTERN = re.compile(r"(?:[(,=:\[!&|?{};*%>~^]|(?<![+-])[+-]|\b(?:return|typeof|case|else|void|in|of)|\A)\Z")
_LAST_WORD = re.compile(r"[\w$#.]+\Z")
_IN_NAME = re.compile(r"[\w$#]|(?<!\.)\.")
_FILE = re.compile(r"(?:https?:/)?/[^\s<>{}*]+|[^\s<>{}*?#:]*[^\s<>{}*?#:/]\.[a-zA-Z]\w{0,11}(?:[?#]\S*)?")
_BARE = re.compile(r"[\w@#~$][^\s<>{}*]*")


def script_imports(slices: Iterable[str]) -> Iterator[str]:
    """The specifiers in a script whose text comes in slices, as they are written."""
    scanner = _Scanner()
    text = ""
    for piece in slices:
        if len(text) > 2 * _MARGIN:
            # Not within a keyword, nor between it and the dot that makes it a method.
            end = len(text) - _MARGIN
            word = _LAST_WORD.search(text, end - 16, end)
            yield from scanner.scan(text, word.start() if word else end)
            text = scanner.rest
        text += piece
    if "import" in text or "export" in text:
        yield from scanner.scan(text, len(text))


class _Scanner:
    """Enough of a tokeniser to know what is code. `rest` is the text that `scan` left for its next call."""

    def __init__(self) -> None:
        self.rest = ""
        self._braces = bytearray()
        """For each open brace within a template literal, whether it is that of a `${`."""
        self._before = ""
        """The last characters of code, which tell a division from a pattern."""

    def scan(self, text: str, end: int) -> Iterator[str]:
        position = 0
        while position < end:
            plain = (_PLAIN_IN_TEMPLATE if self._braces else _PLAIN).match(text, position, end)
            assert plain is not None
            self._before = plain[0].rstrip()[-8:] or self._before
            if (position := plain.end()) == end:
                break
            if text[position] in "ieU":
                keyword = next(word for word in _STATEMENTS if word[0] == text[position])
                if specifier := _specifier(text, position, keyword):
                    yield specifier
                self._before = keyword
                position += len(keyword)
            elif (after := self._skip(text, position)) is None:
                # Of a very long string or comment, only the opening and the latest part matter.
                is_long = len(text) - position > 2 * _MARGIN
                self.rest = text[position : position + 2] + text[-_MARGIN:] if is_long else text[position:]
                return
            else:
                position = after
        self.rest = text[position:]

    def _skip(self, text: str, position: int) -> int | None:
        """Where the token at `position` ends. None if it is still open."""
        character = text[position]
        if character in "\"'":
            return None
        if character == "`" or (character == "}" and self._braces[-1]):
            template = _TEMPLATE_TEXT.match(text, position)
            assert template is not None
            if template.end() == len(text):
                return None
            if character == "}":
                self._braces.pop()
            if template["opens"]:
                self._braces.append(True)
            self._before = template[0][-1]
            return template.end()
        if comment := _COMMENT.match(text, position):
            return comment.end() if comment.end() < len(text) else None
        if character == "/" and _BEFORE_PATTERN.search(self._before) and (pattern := _PATTERN.match(text, position)):
            self._before = "/"
            return pattern.end()
        if character == "{":
            self._braces.append(False)
        elif character == "}":
            self._braces.pop()
        self._before = character
        return position + 1


def _specifier(text: str, position: int, keyword: str) -> str | None:
    if position and _IN_NAME.match(text, position - 1):
        return None
    statement = _STATEMENTS[keyword].match(text, position + len(keyword), position + _MARGIN)
    if statement is None:
        return None
    specifier = statement["specifier"]
    is_path = specifier.startswith(("/", "./", "../", "http:", "https:"))
    if keyword != "URL" and not is_path:
        return specifier if _BARE.fullmatch(specifier) else None
    # "./util" is source code for a bundler, which adds the extension. A server would not know it.
    if not _FILE.fullmatch(specifier):
        return None
    return specifier if is_path else f"./{specifier}"
