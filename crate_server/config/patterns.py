"""The patterns of `include`, `exclude` and a plugin's `path`, which read like those of .gitignore."""

import functools
import re
from fnmatch import fnmatchcase
from pathlib import Path

_TOKEN = re.compile(r"\*\*/|\*\*|\*|\?|\[!?[\w.-]+\]|.", re.S)
_WILDCARDS = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
_BEFORE_WILDCARDS = re.compile(r"[^*?\[]*")


class Pattern:
    """A path pattern. Without a slash it matches at any depth; if it matches a folder it matches all below it."""

    def __init__(self, text: str, *, ignore_case: bool = False) -> None:
        anchored = "/" in text.rstrip("/")
        self.text = text.removeprefix("./").strip("/")
        body = "".join(map(_translate, _TOKEN.findall(self.text)))
        # Also as written, for names that hold brackets.
        expression = f"{'' if anchored else '(?:.*/)?'}(?:{body}|{re.escape(self.text)})(?:/.*)?"
        self._expression = re.compile(expression, re.S | (re.I if ignore_case else 0))
        literal = _BEFORE_WILDCARDS.findall(self.text)[0]
        self._start = f"{literal}/" if literal == self.text else literal
        literals = [
            token for token in _TOKEN.findall(self.text) if token != "/" and _translate(token) == re.escape(token)
        ]
        self.specificity = (self._start.count("/") if anchored else 0, len(literals))
        """How many folders it writes out from the root, and how many of its characters are no wildcards."""

    def matches(self, name: str) -> bool:
        return self._expression.fullmatch(name) is not None

    def names_hidden(self, hidden_segment: str) -> bool:
        """Whether it asks for this hidden name with its dot, as one must in a shell."""
        return any(part.startswith(".") and fnmatchcase(hidden_segment, part) for part in self.text.split("/"))

    def names_folder(self, folder: str) -> bool:
        """Whether it starts by writing out this folder, so that it cannot have reached it by accident."""
        return self._start.startswith(folder) and (bool(self._start) or self.text == "**")


@functools.lru_cache(maxsize=64)
def compiled_patterns(texts: tuple[str, ...], *, ignore_case: bool = False) -> list[Pattern]:
    return [Pattern(text, ignore_case=ignore_case) for text in texts]


def unsupported_syntax(text: str, root: Path | None = None) -> str | None:
    """What a pattern seems to ask for that we take literally, with the cure."""
    if text.startswith("!"):
        return "starts with !, which does not negate; use the other of include and exclude"
    if re.search(r"\{[^{}]*,[^{}]*\}", text):
        return "has braces, which are not expanded; write one pattern for each choice"
    if re.match(r"(?i)https?://", text):
        return "is a URL; write the path below the root"
    folders = (f"{root}/", f"{root.resolve()}/") if root else ()
    if re.match(r"~/|\.\./|[A-Za-z]:[/\\]", text) or f"{text}/".startswith(folders):
        return "is a path on the disk; write the path below the root"
    return "has a backslash, which is not a separator or an escape; use /" if "\\" in text else None


def _translate(token: str) -> str:
    if len(token) > 2 and token.startswith("["):
        return token.replace("[!", "[^/")
    return _WILDCARDS.get(token) or re.escape(token)
