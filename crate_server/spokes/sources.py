"""Reading what comes from outside: folders without links, zips, gzip and checksums."""

import errno
import gzip
import hashlib
import logging
import lzma
import os
import re
import shutil
import stat
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from crate_server.crate import FileContent
from crate_server.crate.xml_stream import blocks
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.scratch import Scratch, expansion_limit, too_large

MAX_ENTRIES = 2_000_000
MAX_DEPTH = 200
MAX_RECORD = 256 * 2**20
"""Bytes in a metadata file that has to be held whole."""
_BLOCK = 2**18
_SNIFF_BYTES = 8192
_GZIP = b"\x1f\x8b"
_UTF8_NAME = 0x800
_ENCRYPTED = 0x1
_UNIX = 3
_OUTSIDE = re.compile(r"[/\\]|[A-Za-z]:[/\\]|[A-Za-z][A-Za-z0-9+.-]*://|file:")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, ValueError)
log = logging.getLogger(__name__)


def files_below(folder: Path, *, skip_links: bool = False) -> dict[str, Path]:
    """Every file by its relative name. References are looked up here, never opened, so none can lead outside."""
    files: dict[str, Path] = {}
    pending = [""]
    while pending:
        prefix = pending.pop()
        if prefix.count("/") > MAX_DEPTH:
            raise InvalidSourceError(f"its folders are nested more than {MAX_DEPTH} deep")
        with os.scandir(folder / prefix) as entries:
            for entry in entries:
                if entry.is_dir(follow_symlinks=False):
                    pending.append(f"{prefix}{entry.name}/")
                elif entry.is_file(follow_symlinks=False):
                    files[prefix + entry.name] = Path(entry.path)
                elif not skip_links:
                    raise InvalidSourceError(f"{prefix}{entry.name} is a link or a special file")
    return dict(sorted(files.items()))


def inner_name(reference: str, where: str) -> str:
    """A reference as a plain relative name, in the form in which its UTF-8 bytes are listed in this locale."""
    segments = [segment for segment in reference.split("/") if segment not in ("", ".")]
    if _OUTSIDE.match(reference) or ".." in re.split(r"[/\\]", reference) or not segments or "\0" in reference:
        raise InvalidSourceError(f"{where} names {reference[:200]!r}, which is not within the package")
    name = "/".join(segments)
    with suppress(UnicodeError):
        name = os.fsdecode(name.encode("utf-8", "surrogateescape"))
    return name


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
    name = name.strip().lower().replace("-", "").replace("blake2b512", "blake2b")
    return name if name in ("md5", "sha1", "sha224", "sha256", "sha384", "sha512", "blake2b") else None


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


def is_zip(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(2) == b"PK" or file.suffix.lower() == ".zip"


def unpack_zip(zip_path: Path, folder: Path, max_size: int | None = None) -> None:
    """Unpack into a new or empty folder. Raises InvalidSourceError."""
    limit = expansion_limit(zip_path.stat().st_size, max_size)
    name = "the zip"
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with zipfile.ZipFile(zip_path) as archive:
            # zipfile hands out no more than an entry declares, so the declared sizes can be judged in advance.
            entries = archive.infolist()
            if sum(entry.file_size for entry in entries) > limit:
                raise too_large(limit)
            if len(entries) > MAX_ENTRIES:
                raise InvalidSourceError(f"the zip has more than {MAX_ENTRIES:,} entries")
            for entry in entries:
                name = _entry_name(entry)
                _unpack_entry(archive, entry, name, folder)
    except _ZIP_ERRORS as error:
        raise InvalidSourceError(f"{name} is cut off or damaged ({error})") from None
    except (FileExistsError, NotADirectoryError):
        raise InvalidSourceError(f"the zip has {name} twice, or as both a file and a folder") from None
    except OSError as error:
        # bzip2's faults have no number, and a false offset is an invalid argument.
        if error.errno not in (None, errno.EINVAL, errno.ENAMETOOLONG):
            raise
        raise InvalidSourceError(f"{name[:300]} is damaged or cannot be unpacked ({error.strerror or error})") from None


def _entry_name(entry: zipfile.ZipInfo) -> str:
    """Unmarked names are UTF-8 from most programs, plain bytes from Unix, and code page 437 from old Windows."""
    name = entry.filename
    if not entry.flag_bits & _UTF8_NAME:
        with suppress(UnicodeError):
            name = name.encode("cp437").decode("utf-8", "surrogateescape" if entry.create_system == _UNIX else "strict")
    return name if entry.create_system == _UNIX else name.replace("\\", "/")


def _unpack_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, name: str, folder: Path) -> None:
    if name in ("/", "./") or name.startswith("__MACOSX/"):
        return
    target = folder / inner_name(name, "the zip")
    if name.count("/") > MAX_DEPTH:
        raise InvalidSourceError(f"its folders are nested more than {MAX_DEPTH} deep")
    # Zips of standard input mark their entry as a pipe.
    if stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR, stat.S_IFIFO):
        raise InvalidSourceError(f"{name} is a link or a special file")
    if entry.flag_bits & _ENCRYPTED:
        raise InvalidSourceError(f"{name} is encrypted")
    if name.endswith("/"):
        target.mkdir(parents=True, exist_ok=True)
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    with archive.open(entry) as packed, target.open("xb") as file:
        shutil.copyfileobj(packed, file, _BLOCK)
    os.utime(target, (time.mktime((*entry.date_time, 0, 0, -1)),) * 2)
