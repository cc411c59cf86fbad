"""A package's files as folders of images, with the files that belong to them."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import filterfalse, pairwise

from crate_server.config.user_files import MAX_BYTES
from crate_server.errors import UsageError
from crate_server.hub import Snapshot, StoredFile, is_derivative_path, layout
from crate_server.spokes.formats import checksum_lists
from crate_server.spokes.formats.page_images.checks import ExportChecks
from crate_server.spokes.formats.stated_fixity import FileFinder
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.names import is_clutter
from crate_server.webcontent.paths import display_path

_PAGE_ENDINGS = (".tif", ".tiff", ".jp2", ".jpg", ".jpeg")
_PAGE_TYPES = ("image/tiff", "image/jp2", "image/jpx", "image/jpeg")
_NUMBER = re.compile(r"([0-9]+)")


@dataclass(frozen=True)
class StoredImage:
    """An original image, and then its derivatives in the order in which they were made from each other."""

    versions: tuple[StoredFile, ...]

    @property
    def original(self) -> StoredFile:
        return self.versions[0]

    @property
    def name(self) -> str:
        return display_path(self.original.path)

    @property
    def stem(self) -> str:
        return posixpath.splitext(posixpath.basename(self.name))[0].lower()


class PackageFolders:
    """A snapshot's files by their names in lower case. It notes which are used, so that the rest can be named."""

    def __init__(self, snapshot: Snapshot, checks: ExportChecks) -> None:
        self.snapshot = snapshot
        self.package = snapshot.package
        self.checks = checks
        self._files = {file.path: file for file in snapshot.files()}
        self._derivatives: defaultdict[str, list[StoredFile]] = defaultdict(list)
        self._by_name: defaultdict[str, list[StoredFile]] = defaultdict(list)
        self._used: set[str] = set()
        for file in self._files.values():
            if file.is_derivative and file.derived_from and file.derived_from.path in self._files:
                self._derivatives[file.derived_from.path].append(file)
            else:
                self._by_name[display_path(file.path).lower()].append(file)

    def images(self) -> dict[str, list[StoredImage]]:
        """By folder, and in each in the order of the pages."""
        originals = (file for files in self._by_name.values() for file in files)
        candidates = [StoredImage(tuple(self._versions(file))) for file in originals]
        candidates = [image for image in candidates if not any(map(is_clutter, image.name.split("/")))]
        patterns = {_pattern(image) for image in candidates if any(map(_is_page_type, image.versions))}
        folders = defaultdict(list)
        for image in sorted(candidates, key=lambda image: _natural(image.name)):
            # A logo is no page, but p3.png among p2.tif and p4.tif must not go missing.
            is_among_pages = image.original.media_type.startswith("image/") and _pattern(image) in patterns
            if is_among_pages or any(map(_is_page_type, image.versions)):
                folders[posixpath.dirname(image.name)].append(image)
                self._used.update(file.path for file in image.versions)
        for name in map(display_path, sorted(filterfalse(is_derivative_path, self.package.withdrawn.paths))):
            if name.lower().endswith(_PAGE_ENDINGS) and posixpath.dirname(name) in folders:
                self.checks.warn(name, "it was withdrawn, so that page is missing")
        if not folders:
            self.checks.problem(self.package.name, "it has no JP2, TIFF or JPEG image")
        return folders

    def find(self, *names: str) -> StoredFile | None:
        """The first that is there, in any letter case."""
        found = next(filter(None, (self._by_name.get(name.lower()) for name in names)), [])
        if len(found) > 1:
            for file in found:
                self.checks.problem(display_path(file.path), "another file's name differs from it only in letter case")
        return found[0] if found else None

    def beside(self, image: StoredImage, *endings: str) -> StoredFile | None:
        """Such as p1.txt or p1.tif.txt for p1.tif."""
        stems = (posixpath.splitext(image.name)[0], image.name)
        return self.find(*(stem + ending for ending in endings for stem in stems))

    def use(self, file: StoredFile) -> None:
        self._used.add(file.path)

    def read(self, file: StoredFile) -> bytes | None:
        """All of a small file, or None after noting a problem."""
        if file.size > MAX_BYTES:
            self.checks.problem(display_path(file.path), f"it is larger than {MAX_BYTES // 2**20} MiB")
            return None
        return b"".join(self.package.read(file)) if self.is_intact(file) else None

    def is_intact(self, file: StoredFile) -> bool:
        """If not, that is noted as a problem."""
        if layout.is_intact(self.package.folder, file.content):
            return True
        self.checks.problem(display_path(file.path), "the stored file is missing or damaged; run `crate hub repair`")
        return False

    def check_sequence(self, images: Sequence[StoredImage]) -> None:
        """Of the pages of one object."""
        for earlier, later in pairwise(images):
            numbers = zip(_NUMBER.findall(earlier.stem), _NUMBER.findall(later.stem), strict=False)
            steps = [int(second) - int(first) for first, second in numbers if first != second]
            if _pattern(earlier) == _pattern(later) and len(steps) == 1 and steps[0] > 1:
                self.checks.warn(later.name, "the numbering skips just before it; check that no page is missing")

    def check_the_rest(self) -> None:
        """Call it last: it checks the files in use against the package's lists of checksums, and names the others."""
        names = {display_path(file.path): file for file in self._files.values()}
        self.checks.used_files = sum(not self._files[path].is_derivative for path in self._used)
        finder = FileFinder({name: self.package.locate(file.content.location) for name, file in names.items()})
        for name, file in names.items():
            if checksum_lists.may_be_list(name) and file.path not in self._used:
                for listed in self._contradicted_by(name, finder):
                    if names[listed].path in self._used:
                        self.checks.problem(listed, f"it does not match its checksum in {name}")
        for name, file in names.items():
            if file.path not in self._used:
                self.checks.warn(name, "left out, as it is no page and the format has no place for it")

    def _contradicted_by(self, name: str, finder: FileFinder) -> list[str]:
        try:
            checked = checksum_lists.check_list(name, finder)
        except (InvalidSourceError, UsageError, OSError):
            self.checks.warn(name, "its checksums were not compared, as it or one of its files cannot be read")
            return []
        return checked[0].mismatched if checked else []

    def _versions(self, file: StoredFile) -> Iterator[StoredFile]:
        yield file
        for derivative in sorted(self._derivatives[file.path], key=lambda derivative: derivative.captured):
            yield from self._versions(derivative)


def _is_page_type(file: StoredFile) -> bool:
    return file.media_type in _PAGE_TYPES or display_path(file.path).lower().endswith(_PAGE_ENDINGS)


def _pattern(image: StoredImage) -> tuple[str, str]:
    return posixpath.dirname(image.name), _NUMBER.sub("0", image.stem)


def _natural(name: str) -> tuple[list[str | int], str]:
    """So that p2 comes before p10, and p2 before p2a."""
    parts = _NUMBER.split(posixpath.splitext(name)[0].lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name
