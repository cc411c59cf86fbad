"""Turning an item between its shapes: a folder, a zip, or one other file."""

import hashlib
import shutil
import zipfile
from pathlib import Path

from crate_server.errors import CrateServerError
from crate_server.repositories.interface import UnusableItemError
from crate_server.spokes import InvalidSourceError
from crate_server.spokes.outputs import zip_folder
from crate_server.spokes.unpacking.zips import unpack_zip

ZIP_NAME = "item.zip"
ZIP_TYPE = "application/zip"


def as_zip(item: Path, scratch: Path) -> Path:
    if _is_zip(item):
        return item
    try:
        zip_folder(item if item.is_dir() else unpacked(item, scratch / "item", None), scratch / ZIP_NAME)
    except InvalidSourceError as error:
        raise CrateServerError(f"The item cannot be zipped: {error}.") from None
    return scratch / ZIP_NAME


def unpacked(item: Path, folder: Path, max_size: int | None) -> Path:
    """Put the item's files into a new folder, which is returned."""
    if item.is_dir():
        return Path(shutil.copytree(item, folder, symlinks=True))
    folder.mkdir()
    if not _is_zip(item):
        shutil.copy(item, folder)
        return folder
    try:
        unpack_zip(item, folder, max_size)
    except InvalidSourceError as error:
        raise UnusableItemError(f"The item is refused: {error}.") from None
    if not any(path.is_file() for path in folder.rglob("*")):
        raise UnusableItemError("The item is refused: it holds no file.")
    return folder


def zip_listing(archive: Path) -> dict[str, tuple[int, int]]:
    """The size and CRC of each file. Empty for what is no zip."""
    try:
        with zipfile.ZipFile(archive) as opened:
            return {entry.filename: (entry.file_size, entry.CRC) for entry in opened.infolist() if not entry.is_dir()}
    except zipfile.BadZipFile:
        return {}


def md5_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).digest()


def tree_digests(folder: Path) -> dict[Path, bytes]:
    return {path.relative_to(folder): md5_of(path) for path in folder.rglob("*") if path.is_file()}


def _is_zip(item: Path) -> bool:
    return item.suffix.lower() == ".zip" and not item.is_dir()
