"""A package's folders as HathiTrust volumes, with all that their meta.yml must say."""

import posixpath
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from crate_server.hub import StoredFile
from crate_server.spokes.formats.page_images.folders import PackageFolders, StoredImage
from crate_server.spokes.formats.page_images.identifiers import check_unique, identifier_from
from crate_server.spokes.formats.page_images.images.model import Scan, Stamp, one_line
from crate_server.spokes.formats.page_images.meta_yml import MARC_CODE, META_YML, ORDERS, ScanSettings, SettingsReader
from crate_server.spokes.formats.page_images.page_text import checked_coordinates
from crate_server.spokes.formats.page_images.pages import (
    PageImage,
    capture_time,
    check_order,
    checked_stamp,
    read_page,
)
from crate_server.spokes.formats.page_images.rules import ImageRules

RULES = ImageRules(contone_resolution=300, bitonal_resolution=600)


@dataclass(frozen=True)
class VolumePage:
    """A page under its number, such as 00000001. `coordinates` is its hOCR or ALTO, with the ending that it gets."""

    number: str
    page: PageImage
    stamp: Stamp
    coordinates: tuple[StoredFile, str] | None


@dataclass(frozen=True)
class Volume:
    """What goes into one ID.zip."""

    identifier: str
    pages: Sequence[VolumePage]
    meta: Mapping[str, Any]


def checked_volumes(folders: PackageFolders, zip_stem: str | None) -> list[Volume]:
    """One for each folder with images. HathiTrust knows a volume by its zip's name, so that names a single one."""
    checks = folders.checks
    by_folder = folders.images()
    settings = SettingsReader(folders)
    volumes = []
    for folder, images in by_folder.items():
        name = posixpath.basename(folder)
        # Identifiers have digits, which the name of a mere wrapper, such as scans/, has not.
        if not name or (len(by_folder) == 1 and not any(map(str.isdigit, name))):
            name = folders.package.name
        if len(by_folder) == 1 and zip_stem:
            if any(map(str.isdigit, name)) and name.lower() != zip_stem.lower():
                checks.warn(zip_stem, f"the zip's name is the volume's ID; name it {name}.zip if that is the ID")
            name = zip_stem
        volumes.append(_volume(identifier_from(name, checks), images, settings.of_folder(folder, images), folders))
    check_unique(
        ((volume.identifier, f"{folder or '.'}/") for volume, folder in zip(volumes, by_folder, strict=True)), checks
    )
    folders.check_the_rest()
    return volumes


def _volume(identifier: str, images: list[StoredImage], settings: ScanSettings, folders: PackageFolders) -> Volume:
    checks = folders.checks
    check_order(images, folders)
    pages = [read_page(image, settings, RULES, folders) for image in images]
    meta = {key: value for key, value in settings.values.items() if key != MARC_CODE}
    captured = capture_time(identifier, pages, settings, folders)
    if captured:
        meta = {"capture_date": captured.time.isoformat()} | meta
    else:
        checks.problem(identifier, f"the capture date is missing; give capture_date in a {META_YML}")
    if any(page.header and not page.scan.artist for page in pages):
        meta["scanner_user"] = _stand_in_artist(identifier, folders)
    if not set(ORDERS) & set(meta) and len(pages) > 1:
        checks.warn(identifier, f"HathiTrust will assume left-to-right, as no {META_YML} gives a reading_order")
    defaults = Scan(captured.time if captured else None, meta.get("scanner_user"))
    numbered = list(_numbered(identifier, pages, defaults, folders))
    if pagedata := {entry.number + entry.page.ending: entry.page.labels for entry in numbered if entry.page.labels}:
        meta["pagedata"] = pagedata
    return Volume(identifier, numbered, meta)


def _numbered(identifier: str, pages: list[PageImage], defaults: Scan, folders: PackageFolders) -> Iterator[VolumePage]:
    checks = folders.checks
    # A file's name spells ark:/13960/t1 as ark+=13960=t1.
    objid = identifier.replace("+", ":").replace("=", "/")
    has_text = any(page.text for page in pages)
    for number, page in enumerate(pages, 1):
        page = replace(page, scan=page.scan.completed(defaults))
        stamp = checked_stamp(page, f"{objid}/{number:08}{page.ending}", RULES, folders)
        coordinates = checked_coordinates(page.image, folders)
        if coordinates and not page.text:
            checks.problem(page.image.name, "it has OCR with coordinates, so it needs plain OCR in a .txt too")
        if has_text and not page.text:
            checks.warn(page.image.name, "it has no OCR, though other pages have")
        if page.header and page.header.is_reversible:
            checks.warn(identifier, "HathiTrust recompresses lossless JP2 with loss, so keep the masters")
        yield VolumePage(f"{number:08}", page, stamp, coordinates)


def _stand_in_artist(identifier: str, folders: PackageFolders) -> str | None:
    """HathiTrust rejects an image that does not say who scanned it."""
    creators = one_line("; ".join(folders.snapshot.metadata.creators or ()))
    cure = f"give scanner_user in a {META_YML}"
    if creators:
        folders.checks.warn(identifier, f"the package's creator is named as who scanned it; {cure} if that is wrong")
    else:
        describe = f"`crate hub describe {folders.package.name} --creator NAME`"
        folders.checks.problem(identifier, f"who scanned it (Artist) is missing; {cure}, or run {describe}")
    return creators
