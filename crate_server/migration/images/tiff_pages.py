"""Finding the one image in a TIFF."""

from crate_server.migration.conversion import ConversionError
from crate_server.migration.images.directories import Directory, DirectoryReader, Tag

_MAX_DIRECTORIES = 100
_REDUCED = 1
_MASK = 4


def main_page(reader: DirectoryReader, notes: list[str]) -> tuple[int, Directory]:
    """Its number and tags. Whatever else the file holds must be marked as a smaller copy of it."""
    pages = _chain(reader, reader.first)
    if not pages:
        raise ConversionError("it has no image")
    if Tag.DNGVersion in pages[0].fields:
        raise ConversionError("it is a DNG camera raw file")
    number, main = max(enumerate(pages), key=lambda item: (not _is_reduced(item[1]), _area(item[1])))
    below: list[Directory] = []
    for page in pages:
        for offset in page.integers(Tag.SubIFDs):
            below += _chain(reader, offset, len(pages) + len(below))
    others = [page for page in pages + below if page is not main]
    if any(page.integer(Tag.NewSubfileType) & _MASK for page in others):
        raise ConversionError("it has a transparency mask as a separate image")
    if any(not _is_reduced(page) or _area(page) > _area(main) for page in below):
        raise ConversionError("it has further images in sub-directories, as camera raw files do")
    if count := sum(not _is_reduced(page) or _area(page) > _area(main) for page in others):
        raise ConversionError(f"it has {count + 1} pages, and the result could hold only one")
    if _is_imagej_stack(main):
        raise ConversionError("it is an ImageJ stack of several pages, and the result could hold only one")
    if others:
        notes.append(f"Thumbnails and other reduced copies ({len(others)}) were not carried over.")
    return number, main


def _chain(reader: DirectoryReader, offset: int, already: int = 0) -> list[Directory]:
    pages: dict[int, Directory] = {}
    while offset:
        if offset in pages:
            raise ConversionError("it is damaged: its pages form a loop")
        if already + len(pages) == _MAX_DIRECTORIES:
            raise ConversionError(f"it has over {_MAX_DIRECTORIES} pages, and the result could hold only one")
        pages[offset] = reader.directory(offset)
        offset = pages[offset].next_offset
    return list(pages.values())


def _is_reduced(page: Directory) -> bool:
    return bool(page.integer(Tag.NewSubfileType) & _REDUCED) or page.integer(Tag.SubfileType) == 2


def _area(page: Directory) -> int:
    return page.integer(Tag.ImageWidth) * page.integer(Tag.ImageLength)


def _is_imagej_stack(page: Directory) -> bool:
    """A large one has a directory for its first page only."""
    lines = (page.text(Tag.ImageDescription) or " ").split("\n")
    return lines[0].startswith("ImageJ=") and any(line.startswith("images=") and line != "images=1" for line in lines)
