"""One worker at a time for each item of a repository."""

import hashlib
from pathlib import Path
from typing import IO

from crate_server.storage.locks import lock_file


def lock_item(folder: Path, item: str = "") -> IO[bytes]:
    """Wait until nobody else works on `item`. Items share a bounded number of lock files, so never nest two."""
    folder.mkdir(parents=True, exist_ok=True)
    return lock_file(folder / f"{hashlib.sha256(item.encode()).hexdigest()[:3]}.lock")
