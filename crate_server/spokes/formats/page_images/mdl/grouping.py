"""Which images make up which objects, and their identifiers."""

import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from crate_server.hub import StoredFile
from crate_server.spokes.formats.dublin_core import Field
from crate_server.spokes.formats.page_images.folders import PackageFolders, StoredImage
from crate_server.spokes.formats.page_images.identifiers import identifier_from
from crate_server.spokes.formats.page_images.mdl.records import completed, fields_of_mods, read_record

COMPOUND = "-all"
SOCIETY = "mhs.catirn."
_REFLECTIONS = re.compile(r"(?:mdl\.)?(?:reflections\.)?([a-z]{3}[0-9]+[a-z]?)(?:-all)?")
_SOCIETY = re.compile(r"(?:mdl\.)?(mhs\.catirn\.(?:[0-9]{4}|[0-9]{8}))(?:-all)?")


@dataclass(frozen=True)
class NamedImage:
    """An image with its own Dublin Core, and the identifier of the project's form that it or its name has."""

    image: StoredImage
    fields: Sequence[Field]
    local_id: str | None


@dataclass(frozen=True)
class ImageGroup:
    """The images of one object. `name` is for messages, and `local_id` names its folder and its METS."""

    name: str
    local_id: str
    images: Sequence[NamedImage]
    fields: Sequence[Field]


def project_identifier(local_id: str, package: str) -> str:
    """Such as reflections.umn123. One of no known form is not passed off as that collection's."""
    if _SOCIETY.fullmatch(local_id):
        return local_id
    return f"{'reflections' if _REFLECTIONS.fullmatch(local_id) else package.lower()}.{local_id}"


def groups_in(folder: str, images: list[StoredImage], folders: PackageFolders, *, is_top: bool) -> Iterator[ImageGroup]:
    """A folder is one object. At the top, an image with an identifier is an object by itself."""
    # 0001 is a page's number, and so is 1000 in the same folder.
    has_page_numbers = any(image.stem.startswith("0") for image in images)
    named = [_named(image, has_page_numbers, folders) for image in images]
    title = posixpath.basename(folder) or folders.package.name
    record = _folder_record(folder, title, named, folders)
    is_marked = record is not None or title.lower().endswith(COMPOUND)
    if is_top and not is_marked:
        yield from (_simple(entry, entry.local_id) for entry in named if entry.local_id)
        named = [entry for entry in named if not entry.local_id]
    if not named:
        return
    fields = read_record(record, folders)
    name = f"{folder or '.'}/"
    local_id = _stated_id(fields) or named[0].local_id or _local_id(title)
    if local_id is None:
        local_id = identifier_from(title if len(named) > 1 else named[0].image.stem, folders.checks)
        local_id = local_id.removesuffix(COMPOUND)
        forms = "such as umn123 or mhs.catirn.1234"
        folders.checks.warn(name, f"it has no identifier {forms}, so its name is used under that of the package")
    if len(named) == 1:
        yield ImageGroup(named[0].image.name, local_id, named, completed(named[0].fields, fields))
        return
    if not is_marked:
        cure = "each would be an object at the package's top, with an identifier"
        folders.checks.warn(name, f"its images were taken as the pages of one compound object; {cure}")
    yield ImageGroup(name, local_id + COMPOUND, named, fields)


def _simple(entry: NamedImage, local_id: str) -> ImageGroup:
    return ImageGroup(entry.image.name, local_id, [entry], entry.fields)


def _named(image: StoredImage, has_page_numbers: bool, folders: PackageFolders) -> NamedImage:
    fields = completed(read_record(folders.beside(image, ".dc"), folders), fields_of_mods(image.original.curation.mods))
    local_id = _local_id(image.stem) or _stated_id(fields)
    if not local_id and not has_page_numbers and (local_id := _local_id(SOCIETY + image.stem)):
        folders.checks.warn(image.name, "its name was taken as a number of the Minnesota Historical Society")
    return NamedImage(image, fields, local_id)


def _folder_record(folder: str, title: str, named: list[NamedImage], folders: PackageFolders) -> StoredFile | None:
    """The record of a compound object: FIRST-all.dc, or one named after the folder that no image is named as."""
    stems = [stem + COMPOUND for stem in (named[0].local_id, named[0].image.stem, title) if stem]
    if all(entry.image.stem != title.lower() for entry in named):
        stems.append(title)
    return folders.find(*(posixpath.join(folder, f"{stem}.dc") for stem in stems))


def _stated_id(fields: Sequence[Field]) -> str | None:
    return next(filter(None, (_local_id(found.value) for found in fields if found.element == "identifier")), None)


def _local_id(text: str) -> str | None:
    match = _REFLECTIONS.fullmatch(text.lower()) or _SOCIETY.fullmatch(text.lower())
    return match[1] if match else None
