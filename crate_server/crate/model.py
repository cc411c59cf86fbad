"""The values that make up a CRATE."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Protocol

NAMESPACE = "urn:crate-server:crate:1"
METADATA_PREFIX = "oduCrate"
MEDIA_TYPE = "application/crate+xml"
SCHEMA_PATH = Path(__file__).with_name("crate.xsd")
STATUSES = ("ok", "error", "timeout", "truncated")


class CrateError(ValueError):
    """XML that is malformed, past a limit, or not the CRATE that it claims to be."""


class Content(Protocol):
    """Bytes that need not fit in memory."""

    def chunks(self) -> Iterable[bytes]:
        """The bytes from their start, in pieces of any modest size. Raises OSError if they cannot be read."""


@dataclass(frozen=True)
class BytesContent:
    """Content in memory."""

    data: bytes

    def chunks(self) -> Iterator[bytes]:
        yield self.data


@dataclass(frozen=True)
class FileContent:
    """Content in a local file."""

    path: Path

    def chunks(self) -> Iterator[bytes]:
        with self.path.open("rb", buffering=0) as file:
            while chunk := file.read(3 * 2**18):
                yield chunk


@dataclass(frozen=True)
class Reference:
    """Content or data that is kept elsewhere."""

    href: str


@dataclass(frozen=True)
class Description:
    """What one tool printed about a resource."""

    label: str
    exec: str
    version: str
    data: bytes | Reference
    status: str = "ok"
    date: datetime | None = None
    exit: int | None = None
    error: str | None = None

    @property
    def text(self) -> str:
        return self.data.decode("utf-8", "replace") if isinstance(self.data, bytes) else ""


@dataclass(frozen=True)
class Expression:
    """One form of a resource. The writer holds the content to `size` and `sha256`; the reader fills both in."""

    type: str
    content: Content | Reference
    size: int | None = None
    sha256: str | None = None


@dataclass(frozen=True)
class Resource:
    """A file of a site, in one or more forms. `path` is relative to the root and percent-encoded from its bytes."""

    expressions: tuple[Expression, ...]
    path: str | None = None
    url: str | None = None
    modified: datetime | None = None


@dataclass(frozen=True)
class Crate:
    """A resource with its descriptions. `children` may be a generator, so a site is written without holding it."""

    identifier: str
    descriptions: tuple[Description, ...] = ()
    resource: Resource | None = None
    children: Iterable["Crate"] = ()
