"""The two headers with which an LRCRUD zip travels, written and checked alike at both ends."""

import base64
import hashlib
from collections.abc import Iterable
from pathlib import Path

from crate_server.repositories.items import ZIP_TYPE, md5_of


class TransferError(Exception):
    """A body does not fit its headers. The message is a clause such as "it has no Content-MD5"."""


def headers_for(path: Path) -> dict[str, str]:
    return {
        "Content-Type": ZIP_TYPE,
        "Content-Length": str(path.stat().st_size),
        "Content-MD5": base64.b64encode(md5_of(path)).decode(),
    }


def receive(chunks: Iterable[bytes], path: Path, length: str | None, md5: str | None) -> None:
    """Save a body and hold it to its headers. The digest may be in base64, as in RFC 1864, or in hex."""
    if not md5 or not length:
        raise TransferError(f"it has no {'Content-Length' if md5 else 'Content-MD5'}")
    digest = hashlib.md5(usedforsecurity=False)
    with path.open("xb") as file:
        for chunk in chunks:
            digest.update(chunk)
            file.write(chunk)
        size = file.tell()
    if str(size) != length.strip():
        raise TransferError(f"it has {size} bytes, which is not its Content-Length")
    if md5.strip() != base64.b64encode(digest.digest()).decode() and md5.strip().lower() != digest.hexdigest():
        raise TransferError("it does not match its Content-MD5")
