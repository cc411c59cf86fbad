"""A package's images as simple and compound objects, each with all the fields that the catalog needs."""

from collections.abc import Sequence
from dataclasses import dataclass

from crate_server.spokes.formats.dublin_core import Field
from crate_server.spokes.formats.page_images.folders import PackageFolders
from crate_server.spokes.formats.page_images.identifiers import check_unique
from crate_server.spokes.formats.page_images.images.model import Stamp
from crate_server.spokes.formats.page_images.mdl.grouping import COMPOUND, ImageGroup, groups_in, project_identifier
from crate_server.spokes.formats.page_images.mdl.records import completed, fields_of_mods, is_link
from crate_server.spokes.formats.page_images.meta_yml import MARC_CODE, META_YML, ScanSettings, SettingsReader
from crate_server.spokes.formats.page_images.pages import (
    CaptureTime,
    PageImage,
    capture_time,
    check_order,
    checked_stamp,
    read_page,
)
from crate_server.spokes.formats.page_images.rules import ImageRules

RULES = ImageRules(contone_resolution=300, bitonal_resolution=300, takes_jpeg=True)
NAMESPACE = "mdl."
_REQUIRED = ("title", "description")


@dataclass(frozen=True)
class ObjectPage:
    """A page under the name that its files get, with its own Dublin Core if it has any."""

    stem: str
    page: PageImage
    stamp: Stamp
    fields: Sequence[Field]


@dataclass(frozen=True)
class MdlObject:
    """One folder of the export. `local_id` is like umn123, and `identifier` like reflections.umn123."""

    local_id: str
    identifier: str
    fields: Sequence[Field]
    pages: Sequence[ObjectPage]
    captured: CaptureTime | None
    marc_code: str | None

    @property
    def objid(self) -> str:
        return NAMESPACE + self.identifier


def checked_objects(folders: PackageFolders) -> list[MdlObject]:
    by_folder = folders.images()
    reader = SettingsReader(folders)
    groups = []
    for folder, images in by_folder.items():
        settings = reader.of_folder(folder, images)
        is_top = not folder or (len(by_folder) > 1 and all(f"{other}/".startswith(f"{folder}/") for other in by_folder))
        groups += [(group, settings) for group in groups_in(folder, images, folders, is_top=is_top)]
    defaults = fields_of_mods(folders.snapshot.head.mods.xml)
    objects = [_object(group, settings, defaults, folders, is_alone=len(groups) == 1) for group, settings in groups]
    pages = (entry for found in objects for entry in found.pages)
    check_unique(((entry.stem, entry.page.image.name) for entry in pages), folders.checks)
    compounds = ((group.local_id, group.name) for group, _ in groups if len(group.images) > 1)
    check_unique(compounds, folders.checks)
    folders.check_the_rest()
    return objects


def _object(
    group: ImageGroup, settings: ScanSettings, defaults: list[Field], folders: PackageFolders, *, is_alone: bool
) -> MdlObject:
    checks = folders.checks
    identifier = project_identifier(group.local_id, folders.package.name)
    check_order([entry.image for entry in group.images], folders)
    pages = []
    for number, entry in enumerate(group.images, 1):
        page = read_page(entry.image, settings, RULES, folders)
        numbered = f"{group.local_id.removesuffix(COMPOUND)}_{number:08}"
        stem = group.local_id if len(group.images) == 1 else entry.local_id or numbered
        stamp = checked_stamp(page, f"{identifier}/{stem}{page.ending}", RULES, folders)
        if not (page.scan.time and page.scan.artist):
            checks.warn(
                page.image.name, f"its XMP lacks DateTime or Artist; give capture_date and scanner_user in a {META_YML}"
            )
        if page.header and page.header.kind == "JP2" and not page.header.is_reversible:
            checks.warn(page.image.name, "it is a lossy JP2, where the project's are lossless")
        pages.append(ObjectPage(stem, page, stamp, entry.fields))
    captured = capture_time(group.local_id, [entry.page for entry in pages], settings, folders)
    if captured is None:
        checks.warn(group.local_id, f"its METS has no capture event; give capture_date in a {META_YML}")
    if MARC_CODE not in settings.values:
        checks.warn(group.local_id, f"its METS names no organisation; give {MARC_CODE}, such as MnU, in a {META_YML}")
    fields = _described(group, identifier, defaults, folders, is_alone=is_alone)
    return MdlObject(group.local_id, identifier, fields, pages, captured, settings.values.get(MARC_CODE))


def _described(
    group: ImageGroup, identifier: str, defaults: list[Field], folders: PackageFolders, *, is_alone: bool
) -> list[Field]:
    """The package's identifiers pass to an object only if it is the only one."""
    checks = folders.checks
    fields = completed(group.fields, [found for found in defaults if is_alone or found.element != "identifier"])
    for name in _REQUIRED:
        if all(found.element != name for found in fields):
            describe = f"`crate hub describe {folders.package.name} --{name} TEXT`"
            checks.problem(group.name, f"the {name} is missing; give it in a .dc file, or run {describe}")
        elif not is_alone and all(found.element != name for found in group.fields):
            checks.warn(group.name, f"it has the package's {name}, as no .dc file gives its own")
    if Field("title", None, folders.package.name) in fields[len(group.fields) :]:
        checks.warn(group.name, "its title is only the package's name; use a .dc file or `crate hub describe`")
    identifiers = [identifier, NAMESPACE + identifier]
    if not any(map(is_link, group.fields)):
        address = group.images[0].image.original.url or ""
        if address.startswith(("http://", "https://")):
            identifiers.append(address)
        elif not any(map(is_link, fields)):
            identifiers.append(folders.snapshot.head.objid)
            checks.warn(group.name, "no .dc file gives a web address, so the link back is the package's identifier")
    return [*(Field("identifier", None, value) for value in identifiers), *fields]
