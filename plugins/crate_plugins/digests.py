"""What the two built-in digests share."""

import hashlib
import os
from pathlib import Path

from crate_server import __version__
from crate_server.analysis import Function, Plugin, Tool


def digest_line(path: Path, _media_type: str, algorithm: str) -> bytes:
    """The line that GNU md5sum or sha256sum prints."""
    with path.open("rb", buffering=0) as file:
        digest = hashlib.file_digest(file, lambda: hashlib.new(algorithm, usedforsecurity=False))
    name = os.fsencode(path)
    escaped = name.replace(b"\\", b"\\\\").replace(b"\n", b"\\n").replace(b"\r", b"\\r")
    return b"%b%b  %b\n" % (b"" if escaped == name else b"\\", digest.hexdigest().encode(), escaped)


def digest_plugin(algorithm: str) -> Plugin:
    description = f"built-in {algorithm.upper()}, printed as by {algorithm}sum %s"
    tool = Tool(Function(digest_line, [algorithm]), description, f"crate-server {__version__} (built in)")
    return Plugin(lambda: tool, timeout=3600)
