"""Reading what comes from outside: folders without links, gzip and checksums."""

import gzip
import hashlib
import logging
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from crate_server.crate import FileContent
from crate_server.crate.xml_stream import blocks
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.names import check_depth, link_refused
from crate_server.spokes.scratch import Scratch

MAX_RECORD = 256 * 2**20
"""Bytes in a metadata file that has to be held whole."""
_BLOCK = 2**18
_SNIFF_BYTES = 8192
_GZIP = b"\x1f\x8b"
_SHA = (f"{family}{bits}" for family in ("sha", "sha3_") for bits in (224, 256, 384, 512))
_ALGORITHMS = {name.replace("_", ""): name for name in ("md5", "sha1", *_SHA, "blake2b", "blake2s")}
log = logging.getLogger(__name__)


def files_below(folder: Path, *, skip_links: bool = False) -> dict[str, Path]:
    """Every file by its relative name. References are looked up here, never opened, so none can lead outside."""
    files: dict[str, Path] = {}
    pending = [""]
    while pending:
        prefix = pending.pop()
        check_depth(prefix)
        with os.scandir(folder / prefix) as entries:
            for entry in entries:
                if entry.is_dir(follow_symlinks=False):
                    pending.append(f"{prefix}{entry.name}/")
                elif entry.is_file(follow_symlinks=False):
                    files[prefix + entry.name] = Path(entry.path)
                elif not skip_links:
                    raise link_refused(prefix + entry.name)
    return dict(sorted(files.items()))


def listed_file(files: Mapping[str, Path], name: str, where: str) -> Path:
    if name not in files:
        raise InvalidSourceError(f"{name} is listed in {where} but missing")
    return files[name]


def record_bytes(file: Path) -> bytes:
    if file.stat().st_size > MAX_RECORD:
        raise InvalidSourceError(f"{file.name} is larger than {MAX_RECORD // 2**20} MiB")
    return file.read_bytes()


def warn_if_unreadable(name: str, size: int) -> None:
    """For an export's own list of its files, which `record_bytes` will have to take."""
    if size > MAX_RECORD:
        log.warning("%s is larger than %d MiB, so no hub can import this export.", name, MAX_RECORD // 2**20)


def digests_of(chunks: Iterable[bytes], algorithms: Iterable[str]) -> dict[str, str]:
    hashes = {name: hashlib.new(name, usedforsecurity=False) for name in algorithms}
    for chunk in chunks:
        for digest in hashes.values():
            digest.update(chunk)
    return {name: digest.hexdigest() for name, digest in hashes.items()}


def known_algorithm(name: str) -> str | None:
    """hashlib's name for one such as "SHA-256"."""
    return _ALGORITHMS.get(name.strip().lower().replace("-", "").replace("_", "").replace("blake2b512", "blake2b"))


def check_digests(file: Path, stated: Mapping[str, str], name: str, where: str) -> None:
    for algorithm, found in digests_of(FileContent(file).chunks(), stated).items():
        if found != stated[algorithm].strip().lower():
            raise InvalidSourceError(f"{name} does not match its {algorithm} checksum in {where}")


def check_size(file: Path, stated: object, name: str, where: str) -> None:
    if stated not in (None, "") and str(stated).strip() != str(size := file.stat().st_size):
        raise InvalidSourceError(f"{name} has {size} bytes, not the {str(stated)[:40]} that {where} states")


def first_bytes(file: Path) -> bytes:
    """The first bytes, unzipped and without the zeros of UTF-16, for telling formats apart. Empty for a folder."""
    if not file.is_file():
        return b""
    with file.open("rb") as stream:
        head = stream.read(_SNIFF_BYTES)
    with suppress(zlib.error):
        head = zlib.decompressobj(31).decompress(head, _SNIFF_BYTES) if head.startswith(_GZIP) else head
    return head.replace(b"\0", b"")


def expanded(file: Path, scratch: Scratch) -> Iterator[bytes]:
    """The bytes of a file, through gzip if it needs that."""
    if not file.is_file():
        raise InvalidSourceError("it is a folder, and this format is one file")
    with file.open("rb") as stream:
        if not stream.peek(2).startswith(_GZIP):
            yield from blocks(stream)
            return
        try:
            with gzip.GzipFile(fileobj=stream) as unzipped:
                while block := unzipped.read(_BLOCK):
                    scratch.spend(len(block))
                    yield block
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InvalidSourceError(f"{file.name} is cut off or damaged ({error})") from None
