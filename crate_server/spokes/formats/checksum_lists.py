"""Lists of checksums as md5sum, sha256sum, BSD's tools, hashdeep and spreadsheets write them."""

import csv
import hashlib
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from crate_server.config.user_files import decode_text
from crate_server.spokes.formats.stated_fixity import FileFinder, FixityResult
from crate_server.spokes.sources import first_bytes, known_algorithm, record_bytes

_KIND = r"md5|sha-?(?:1|224|256|384|512)|sha3[-_]\d{3}|blake2[bs]|b2(?=sum)"
_NAMED_KIND = re.compile(_KIND, re.IGNORECASE)
_CERTAIN = re.compile(
    rf".+\.(({_KIND})(sums?)?|sha|sfv|ffp|blake3|hashdeep)(\.txt)?"
    rf"|(.*[._ -])?(({_KIND}|sha|b3)sums?|checksums)(\.(txt|csv|tsv|xml|json|xlsx?))?"
    r"|(tag)?manifest-(md|sha|blake)[\w-]+\.txt",
    re.IGNORECASE | re.DOTALL,
)
_CHECKSUM_WORD = re.compile(rf"{_KIND}|checksum|digest|fixity|hash|sum", re.IGNORECASE)
_POSSIBLE = re.compile(rf"{_KIND}|checksum|digest|fixity|hash|manifest|sums", re.IGNORECASE)
_TABLE_HEADING = re.compile("[\t,;]")
_TEXT_ENDINGS = (
    "",
    ".txt",
    ".csv",
    ".tsv",
    ".lst",
    ".list",
    ".log",
    ".asc",
    ".sum",
    ".sums",
    ".hash",
    ".checksum",
    ".chk",
)
_UNKNOWN_KIND = re.compile(r"b3sum|blake3|\.ffp$|\.sfv$", re.IGNORECASE)
_HEX = r"[0-9A-Fa-f]{32,128}"
_DIGEST = re.compile(_HEX)
_GNU = re.compile(rf"(\\?)({_HEX})(?: [ *]|[ \t]+\*?)(.+)")
_BSD = re.compile(rf"(\\?)([\w/-]+) ?\((.+)\) ?= ?({_HEX})\s*")
_COMMENT = ("#", ";", "%%%%", "-----BEGIN PGP", "Hash: ")
_SIGNATURE = "-----BEGIN PGP SIGNATURE"
_ESCAPES = {"\\\\": "\\", "\\n": "\n", "\\r": "\r"}
_BY_LENGTH = {
    32: ("md5",),
    40: ("sha1",),
    56: ("sha224", "sha3_224"),
    64: ("sha256", "sha3_256", "blake2s"),
    96: ("sha384", "sha3_384"),
    128: ("sha512", "blake2b", "sha3_512"),
}
_MAX_LINE = 2**14


@dataclass(frozen=True)
class _ListLine:
    """One file's entry. `names` are what may be its name, and `kind` is the algorithm if the line says it."""

    names: tuple[str, ...]
    digests: tuple[str, ...]
    kind: str | None = None


def is_named_as_list(name: str) -> bool:
    """Whether the name alone, such as SHA256SUMS or a.iso.md5, says that the file is a list of checksums."""
    return _CERTAIN.fullmatch(posixpath.basename(name)) is not None


def may_be_list(name: str) -> bool:
    base = posixpath.basename(name)
    return is_named_as_list(name) or bool(
        _POSSIBLE.search(base) and posixpath.splitext(base)[1].lower() in _TEXT_ENDINGS
    )


def starts_like_list(name: str, file: Path) -> bool:
    """Whether a text file of any name begins with a line of md5sum's or BSD's."""
    if posixpath.splitext(name)[1].lower() not in _TEXT_ENDINGS:
        return False
    line = next(_lines(first_bytes(file).decode("utf-8-sig", "replace").lstrip("\ufffd")), "").rstrip("\r")
    return bool(_GNU.fullmatch(line) or _BSD.fullmatch(line))


def check_list(name: str, finder: FileFinder) -> tuple[FixityResult, int] | None:
    """The result, and how many lines were not understood. None if none was."""
    data = record_bytes(finder.files[name])
    if _UNKNOWN_KIND.search(posixpath.basename(name)) or not _DIGEST.search(data.replace(b"\0", b"").decode("latin-1")):
        return None
    result = FixityResult(name)
    understood = unread = 0
    for number, text in enumerate(_lines(decode_text(data, name))):
        if line := _parsed(text):
            understood += 1
            _check_line(line, result, finder)
        elif number or _DIGEST.search(text):
            unread += 1
        elif _TABLE_HEADING.search(text) and not (_CHECKSUM_WORD.search(text) or is_named_as_list(name)):
            return None  # Its columns are of something else, such as commits.
    return (result, unread) if understood else None


def _lines(text: str) -> Iterator[str]:
    lines = text.partition(_SIGNATURE)[0].split("\n")
    return (line.lstrip() for line in lines if line.strip() and not line.startswith(_COMMENT))


def _parsed(text: str) -> _ListLine | None:
    if len(text) > _MAX_LINE:
        return None
    if _DIGEST.fullmatch(text.strip()):
        return _ListLine((), (text.strip(),))
    if match := _BSD.fullmatch(text):
        return _ListLine(_candidate_names(match[3], bool(match[1])), (match[4],), match[2].replace("SHA2-", "SHA"))
    if (match := _GNU.fullmatch(text)) and "\t" not in match[3].strip():
        return _ListLine(_candidate_names(match[3], bool(match[1])), (match[2],))
    for delimiter in "\t,;":
        cells = [cell.strip() for cell in next(csv.reader([text.replace("\0", "")], delimiter=delimiter))]
        digests = tuple(cell for cell in cells if _DIGEST.fullmatch(cell))
        others = [cell for cell in cells if cell and cell not in digests]
        if digests and others:
            # For want of a heading, the likeliest name comes first: one with a dot or a slash.
            return _ListLine(tuple(sorted(others, key=lambda cell: not re.search(r"[./\\]", cell))), digests)
    return None


def _candidate_names(written: str, is_escaped: bool) -> tuple[str, ...]:
    name = re.sub(r"\\[\\nr]", lambda match: _ESCAPES[match[0]], written) if is_escaped else written
    return name, name.strip()


def _check_line(line: _ListLine, result: FixityResult, finder: FileFinder) -> None:
    found = _listed_file(line, result.manifest, finder)
    if found is None:
        result.missing.append(line.names[0] if line.names else _companion(result.manifest))
    elif found != result.manifest:  # `md5sum * > MD5SUMS` can list the list, as it was while empty.
        choices = {digest: _algorithms(digest, line.kind, result.manifest) for digest in line.digests}
        matches = [
            any(finder.has_digest(found, algorithm, digest) for algorithm in algorithms)
            for digest, algorithms in choices.items()
            if algorithms
        ]
        if not matches:
            result.unchecked.append(found)
        elif any(matches):  # A row may also have an identifier that looks like a digest.
            result.verified += 1
        else:
            result.mismatched.append(found)


def _listed_file(line: _ListLine, manifest: str, finder: FileFinder) -> str | None:
    """A list that was made from another folder has names that lead through its own."""
    references = list(line.names)
    folder = posixpath.basename(posixpath.dirname(manifest))
    companion = _companion(manifest)
    for name in (name.replace("\\", "/") for name in line.names):
        _, mark, rest = f"/{name}".rpartition(f"/{folder}/")
        if folder and mark:
            references.append(rest)
        if posixpath.basename(name) in (companion, "-"):
            references.append(companion)
    return finder.find(manifest, references or [companion])


def _companion(manifest: str) -> str:
    """The file that a list such as a.iso.md5 is about."""
    return posixpath.splitext(posixpath.basename(manifest).removesuffix(".txt"))[0]


def _algorithms(digest: str, kind: str | None, manifest: str) -> tuple[str, ...]:
    """Those that the digest may be of: by the line, by the list's name, or else by its length."""
    if kind:
        stated = known_algorithm(kind)
        return (stated,) if stated and _has_length(stated, digest) else ()
    named = _NAMED_KIND.findall(posixpath.basename(manifest))
    hinted = known_algorithm(named[-1]) if named else None
    return (hinted,) if hinted and _has_length(hinted, digest) else _BY_LENGTH.get(len(digest), ())


def _has_length(algorithm: str, digest: str) -> bool:
    return len(digest) == 2 * hashlib.new(algorithm, usedforsecurity=False).digest_size
