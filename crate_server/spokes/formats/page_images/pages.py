"""Choosing and checking the file that stands for each page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from crate_server.crate.times import parse_time
from crate_server.hub import StoredFile
from crate_server.migration.rules import STOCK_RULES
from crate_server.spokes.formats.page_images import images
from crate_server.spokes.formats.page_images.folders import PackageFolders, StoredImage
from crate_server.spokes.formats.page_images.identifiers import unaccented
from crate_server.spokes.formats.page_images.images.model import ImageHeader, Scan, Stamp, UnusableImageError
from crate_server.spokes.formats.page_images.meta_yml import META_YML, ScanSettings
from crate_server.spokes.formats.page_images.page_text import checked_text
from crate_server.spokes.formats.page_images.rules import ImageRules, resolution_key, resolution_of

_ENDINGS = {"JP2": ".jp2", "TIFF": ".tif", "JPEG": ".jpg"}


@dataclass(frozen=True)
class PageImage:
    """One image of an object. `file` is the version to export, and `text` its OCR.

    `header` is None if no version can be read. `scan` is what the original says, completed from meta.yml.
    """

    image: StoredImage
    file: StoredFile
    header: ImageHeader | None
    scan: Scan
    resolution: int | None
    text: StoredFile | None
    labels: Mapping[str, str]

    @property
    def ending(self) -> str:
        return _ENDINGS[self.header.kind] if self.header else ""


@dataclass(frozen=True)
class CaptureTime:
    """When an object was scanned, and a few words on how that is known."""

    time: datetime
    basis: str


def read_page(image: StoredImage, settings: ScanSettings, rules: ImageRules, folders: PackageFolders) -> PageImage:
    """Takes the original if it meets the rules, or else a derivative that does. If none does, that is a problem."""
    checks = folders.checks
    headers = {file: _header(file, folders) for file in image.versions}

    def breaches(file: StoredFile) -> list[str]:
        header = headers[file]
        if isinstance(header, str):
            return [header]
        return rules.breaches(header, settings, folders.package.name, is_derivative=file != image.original)

    preferred = _in_order_of_preference(image, headers)
    readable = {file: found for file in preferred if isinstance(found := headers[file], ImageHeader)}
    fitting = (file for file in readable if not breaches(file))
    nearest = (file for file in readable if rules.has_format(readable[file]))
    file = next(fitting, None) or next(nearest, None) or preferred[-1]
    # A damaged version must not be passed over as if it only broke the rules.
    intact = [folders.is_intact(version) for version in preferred[: preferred.index(file) + 1]]
    if all(intact):
        for clause in breaches(file):
            checks.problem(image.name, clause)
    header = readable.get(file)
    own = readable[image.original].scan if image.original in readable else Scan()
    if header:
        _warn_of(image, file, header, settings, folders)
    resolution = resolution_of(header, settings) if header else None
    text = checked_text(image, folders)
    labels = settings.pagedata.get(image.name, {})
    return PageImage(image, file, header, own.completed(settings.scan), resolution, text, labels)


def _in_order_of_preference(image: StoredImage, headers: Mapping[StoredFile, ImageHeader | str]) -> list[StoredFile]:
    """The original, the stock rules' exact copies, then other rules', latest first. One of another size is out."""
    sizes = {file: (found.width, found.height) for file, found in headers.items() if isinstance(found, ImageHeader)}
    size = sizes.get(image.original)
    derivatives = (file for file in image.versions[:0:-1] if size is None or sizes.get(file, size) == size)
    return [image.original, *sorted(derivatives, key=lambda file: not _is_exact(file))]


def _is_exact(file: StoredFile) -> bool:
    return file.migration is not None and any(rule.name == file.migration.rule for rule in STOCK_RULES)


def check_order(pages: Sequence[StoredImage], folders: PackageFolders) -> None:
    """Of the pages of one object."""
    stems = Counter(image.stem for image in pages)
    for image in pages:
        if stems[image.stem] > 1:
            folders.checks.problem(image.name, "another image has the same name, so the page would be there twice")
    folders.check_sequence(pages)


def checked_stamp(page: PageImage, source: str, rules: ImageRules, folders: PackageFolders) -> Stamp:
    """What the copy's metadata will say. Writing it is tried here, so that it cannot fail the export later."""
    stamp = Stamp(source, page.scan, page.resolution)
    if not (page.header and rules.has_format(page.header)):
        return stamp
    # HathiTrust compares the XMP with the TIFF's own tag, in which JHOVE garbles all but ASCII.
    if page.header.kind == "TIFF" and page.scan.artist and not page.scan.artist.isascii():
        artist = unaccented(page.scan.artist).encode("ascii", "xmlcharrefreplace").decode()
        folders.checks.warn(page.image.name, f"a TIFF's Artist must be ASCII, so the copy has {artist!r}")
        stamp = replace(stamp, scan=replace(page.scan, artist=artist))
    try:
        with folders.package.open(page.file) as stream:
            images.stamping_edits(stream, page.header, stamp)
    except UnusableImageError as error:
        folders.checks.problem(page.image.name, str(error))
    if page.header.source not in (None, stamp.source) and page.file == page.image.original:
        folders.checks.warn(page.image.name, "its own dc:source or DocumentName is replaced in the copy")
    return stamp


def capture_time(
    name: str, pages: Sequence[PageImage], settings: ScanSettings, folders: PackageFolders
) -> CaptureTime | None:
    """From meta.yml, or else the earliest that the images state, or else the earliest at which one was last saved."""
    if settings.scan.time:
        return CaptureTime(settings.scan.time, f"given in {META_YML}")
    cure = f"give capture_date in a {META_YML} if that is wrong"
    if stated := [page.scan.time for page in pages if page.scan.time]:
        earliest = min(stated, key=_with_zone)
        basis = "the earliest in the images' headers" + ("" if earliest.tzinfo else ", taken as UTC")
    elif saved := [parse_time(time) for page in pages if (time := page.image.original.modified)]:
        earliest = min(saved)
        basis = "guessed from the files' modification times"
    else:
        return None
    folders.checks.warn(name, f"the capture date is {basis}; {cure}")
    return CaptureTime(_with_zone(earliest), basis)


def _with_zone(time: datetime) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _header(file: StoredFile, folders: PackageFolders) -> ImageHeader | str:
    """Or a clause that says why there is none."""
    try:
        with folders.package.open(file) as stream:
            return images.read_header(stream)
    except UnusableImageError as error:
        return str(error)
    except OSError as error:
        return f"it cannot be read ({error.strerror})"


def _warn_of(
    image: StoredImage, file: StoredFile, header: ImageHeader, settings: ScanSettings, folders: PackageFolders
) -> None:
    resolution = resolution_of(header, settings)
    if header.resolution not in (None, (resolution, resolution)):
        folders.checks.warn(image.name, f"{resolution_key(header)} in {META_YML} overrides its own resolution")
    if file.migration and not file.migration.checks:
        folders.checks.warn(image.name, f"its derivative by the rule {file.migration.rule} was never compared with it")
    elif file.migration and not _is_exact(file):
        folders.checks.warn(image.name, f"its derivative by the rule {file.migration.rule} is taken as its master")
    if file.findings.validity == "invalid":
        folders.checks.warn(
            image.name, f"the hub has it as invalid ({file.findings.validity_note}), so it may be rejected"
        )
    elif file.findings.validity != "valid" and header.kind != "JP2" and not file.migration:
        folders.checks.warn(image.name, "only its header and length were checked, as no validator has examined it")
