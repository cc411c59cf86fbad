"""Writing a CRATE as a stream of bytes."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from functools import lru_cache
from typing import IO

import pybase64

from crate_server.crate.model import NAMESPACE, Content, Crate, CrateError, Description, Expression, Reference
from crate_server.crate.times import format_time
from crate_server.crate.xml_text import DECLARATION, attributes, element, escape_bytes, is_xml_text

MAX_CHUNK = 4_000_000
"""Characters. libxml2 stops at 10,000,000 in one text node, and some clients then cut the file without a word."""
_CHUNK_BYTES = 3 * 2**18


def write_crate(crate: Crate, stream: IO[bytes]) -> None:
    """Write a CRATE document. Raises CrateError if content cannot be read or differs from its size or digest."""
    stream.write(DECLARATION.encode())
    stream.writelines(crate_xml(crate, on_torn=refuse_torn))
    stream.write(b"\n")


def refuse_torn(crate: Crate, reason: str) -> None:
    raise CrateError(f"{crate.identifier} {reason}")


def crate_xml(
    crate: Crate, *, on_torn: Callable[[Crate, str], None], root_attributes: str = f' xmlns="{NAMESPACE}"'
) -> Iterator[bytes]:
    """The `crate` element. Content that fails midway gets `<torn/>` for a digest, once `on_torn` has returned."""
    head = [f"<crate{root_attributes}>\n{element('identifier', crate.identifier)}\n".encode()]
    if crate.descriptions:
        head += [b"<metadata>\n", *map(_description, crate.descriptions), b"</metadata>\n"]
    yield b"".join(head)
    if resource := crate.resource:
        modified = resource.modified and format_time(resource.modified)
        yield f"<resource{attributes(url=resource.url, path=resource.path, modified=modified)}>\n".encode()
        for expression in resource.expressions:
            yield from _expression(expression, lambda reason: on_torn(crate, reason))
        yield b"</resource>\n"
    for child in crate.children:
        yield from crate_xml(child, on_torn=on_torn, root_attributes="")
        yield b"\n"
    yield b"</crate>"


def _description(tool: Description) -> bytes:
    start = _start_xml(tool.label, tool.exec, tool.version, tool.status, tool.date, tool.exit)
    error = b"" if tool.error is None else element("error", tool.error).encode()
    return b"%b%b%b</description>\n" % (start, _data(tool.data), error)


@lru_cache(maxsize=64)
def _start_xml(label: str, command: str, version: str, status: str, date: datetime | None, exit: int | None) -> bytes:
    """The same for most files that one tool describes within a second."""
    return (
        f"<description{attributes(status=status, date=date and format_time(date), exit=exit)}>"
        f"{element('label', label)}{element('exec', command)}{element('version', version)}"
    ).encode()


def _data(data: bytes | Reference) -> bytes:
    if isinstance(data, Reference):
        return f"<data{attributes(href=data.href)}/>".encode()
    if len(data) > MAX_CHUNK or not is_xml_text(data):
        return b'<data encoding="base64">' + b"".join(_chunks([data])) + b"</data>"
    # Many tools print XML, which CDATA keeps readable and several times as quick to parse.
    if b"<" in data and b"\r" not in data and not (b"]" in data and b"]]>" in data):
        return b"<data><![CDATA[%b]]></data>" % data
    return b"<data>%b</data>" % escape_bytes(data)


def _expression(expression: Expression, on_torn: Callable[[str], None]) -> Iterator[bytes]:
    start = f"<expression{attributes(size=expression.size)}>{element('type', expression.type)}"
    if isinstance(expression.content, Reference):
        digest = element("digest", expression.sha256, algorithm="sha256")
        yield f"{start}<content{attributes(href=expression.content.href)}/>{digest}</expression>\n".encode()
        return
    yield f'{start}<content encoding="base64">'.encode()
    reader = _MeasuringReader(expression.content, expression.size)
    yield from _chunks(reader)
    sha256 = reader.digest.hexdigest()
    if not reader.failure and (expression.size not in (None, reader.size) or expression.sha256 not in (None, sha256)):
        reader.failure = "changed while it was being read"
    if reader.failure:
        on_torn(reader.failure)
    digest = "<torn/>" if reader.failure else element("digest", sha256, algorithm="sha256")
    yield f"</content>{digest}</expression>\n".encode()


class _MeasuringReader:
    """A reader that measures content on its way. It stops at a read error, or when a growing file passes its size."""

    def __init__(self, content: Content, expected_size: int | None) -> None:
        self._content = content
        self._expected_size = expected_size
        self.digest = hashlib.sha256()
        self.size = 0
        self.failure = ""

    def __iter__(self) -> Iterator[bytes]:
        try:
            for piece in self._content.chunks():
                self.size += len(piece)
                if self._expected_size is not None and self.size > self._expected_size:
                    return
                self.digest.update(piece)
                yield piece
        except OSError as error:
            self.failure = f"could not be read ({error.strerror or error})"


def _chunks(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Chunks that hold a multiple of three bytes, but for the last, so their texts can also be decoded joined."""
    pending = b""
    for piece in pieces:
        pending += piece
        whole = len(pending) - len(pending) % _CHUNK_BYTES
        for start in range(0, whole, _CHUNK_BYTES):
            yield b"<chunk>%b</chunk>" % pybase64.b64encode(pending[start : start + _CHUNK_BYTES])
        pending = pending[whole:]
    if pending:
        yield b"<chunk>%b</chunk>" % pybase64.b64encode(pending)
