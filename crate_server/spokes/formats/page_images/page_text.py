"""The OCR beside an image, as plain text and with coordinates."""

from crate_server.config.user_files import WIDE_MARKS, decode_text
from crate_server.crate import CrateError
from crate_server.crate.xml_stream import parse_small
from crate_server.crate.xml_text import FORBIDDEN, is_xml_text
from crate_server.errors import UsageError
from crate_server.hub import Package, StoredFile
from crate_server.spokes.formats.page_images.folders import PackageFolders, StoredImage
from crate_server.webcontent.paths import display_path

_COORDINATE_MARKS = {".html": b"ocr_page", ".xml": b"<alto"}


def checked_text(image: StoredImage, folders: PackageFolders) -> StoredFile | None:
    """The image's file of plain OCR, if it has one."""
    if not (file := folders.beside(image, ".ocr", ".txt")):
        return None
    folders.use(file)
    name = display_path(file.path)
    data = folders.read(file) or b""
    try:
        # A guess at a code page is announced when the copy is written, and changes nothing that is checked here.
        is_wide = b"\0" in data or data.startswith(tuple(mark for mark, _ in WIDE_MARKS))
        text = decode_text(data, name) if is_wide else data.decode(errors="replace")
    except UsageError:
        folders.checks.problem(name, "it is not valid in the encoding that it starts in; save it as UTF-8")
        return file
    if "\0" in text:
        folders.checks.problem(name, "it is not text")
    elif FORBIDDEN.search(text):
        folders.checks.warn(name, "control characters, such as form feeds, became spaces in the copy")
    return file


def text_bytes(file: StoredFile, package: Package) -> bytes:
    """As UTF-8 with LF, without a byte-order mark or the control characters that HathiTrust rejects."""
    return FORBIDDEN.sub(" ", decode_text(b"".join(package.read(file)), display_path(file.path))).encode()


def checked_coordinates(image: StoredImage, folders: PackageFolders) -> tuple[StoredFile, str] | None:
    """The image's hOCR or ALTO, with the ending that it needs. Any other HTML or XML of its name is no part of it."""
    for stored_ending in (".hocr", ".html", ".alto", ".alto.xml", ".xml"):
        file = folders.beside(image, stored_ending)
        data = (folders.read(file) if file else None) or b""
        ending = next((ending for ending, mark in _COORDINATE_MARKS.items() if mark in data), None)
        if file and ending:
            folders.use(file)
            name = display_path(file.path)
            try:
                parse_small(data)
            except CrateError as error:
                folders.checks.problem(name, str(error))
            if not is_xml_text(data):
                folders.checks.problem(name, "OCR with coordinates must be UTF-8 without control characters")
            return file, ending
    return None
