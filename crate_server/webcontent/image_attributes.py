"""The addresses in `srcset`, and in the `data-` attributes from which scripts load images late."""

import re
from collections.abc import Iterator, Mapping

SRCSET_CANDIDATE = re.compile(r"[\s,]*(\S*[^\s,])(?:,+|[^,]*)")
_LAZY = ("data-src", "data-srcset", "data-lazy-src", "data-lazy-srcset", "data-original", "data-bg", "data-poster")
LAZY_NODES = ", ".join(f"[{name}]" for name in _LAZY)
LAZY_ATTRIBUTE = re.compile(r"-(?<=[aA]-)(?i:src|lazy-src|original|bg|poster)")
"""Matches somewhere in the text of any page that has such nodes."""
_EMBEDDING = frozenset({"img", "source", "iframe", "video", "audio", "script", "embed", "track"})
_PLACEHOLDER = re.compile(r"""[{}<>"`|\\^]|\[\[|%s\b|^#""")
_ROOTED = re.compile(r"(?:https?:/|\.\.?)?/[^\s]+", re.I)
_MEDIA_FILE = re.compile(r"\.(?:a?png|jpe?g|gif|webp|avif|svg|ico|bmp|jxl|mp[34]|webm|og[gv]|m4[av]|vtt)\Z", re.I)
_OTHER_FILE = re.compile(r"\.(?:html?|php|aspx?|jsp|m?js|pdf)\Z", re.I)
_MAX_LENGTH = 2000


def srcset_references(srcset: str) -> list[str]:
    return SRCSET_CANDIDATE.findall(srcset.rstrip(", \t\r\n\f"))


def lazy_references(tag: str, attributes: Mapping[str, str | None]) -> Iterator[str]:
    """Scripts keep anything in these attributes, so only what looks like a file's address counts."""
    for name in _LAZY:
        value = attributes.get(name) or ""
        if "{" not in value:
            references = srcset_references(value) if name.endswith("srcset") else [value]
            yield from (text for text in references if looks_like_file(text, media_only=tag not in _EMBEDDING))


def looks_like_file(text: str, *, media_only: bool = False) -> bool:
    """Not of a template's `{{ url }}`, an id, a selector or a sentence."""
    text = text.strip()
    if len(text) > _MAX_LENGTH or len(text.split()) > 3 or _PLACEHOLDER.search(text):
        return False
    path = re.split("[?#]", text)[0]
    if _MEDIA_FILE.search(path, 1) and "(" not in path[:4]:
        return True
    return not media_only and bool(_ROOTED.fullmatch(text) or _OTHER_FILE.search(path, 1))
