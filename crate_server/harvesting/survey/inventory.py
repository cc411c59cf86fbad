"""What a survey finds on a site, before it is summed up."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from crate_server.harvesting.result import Failure

DEFAULT_MAX_PAGES = 10_000
DEFAULT_MAX_MINUTES = 10


class SurveyedFile(NamedTuple):
    """A file's bare type, and its size if the site gives one."""

    media_type: str
    size: int | None


@dataclass
class Inventory:
    """The files of a site, by identity. `limits_hit` counts the known addresses that each limit left unvisited."""

    method: Literal["harvest", "crawl"]
    site_url: str
    package: str
    files: dict[str, SurveyedFile] = field(default_factory=dict)
    limits_hit: dict[str, int] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)
    disallowed: int = 0


def stated_size(content_length: str | None) -> int | None:
    text = (content_length or "").strip()
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 19 else None
