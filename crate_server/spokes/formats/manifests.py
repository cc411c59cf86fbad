"""The manifests within a plain folder. Each is verified, or a warning says that it was not."""

import posixpath
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from crate_server.config.sizes import counted
from crate_server.config.terminal import printable
from crate_server.errors import UsageError
from crate_server.hub import layout
from crate_server.spokes.formats import checksum_lists
from crate_server.spokes.formats.bagit.reader import DECLARATION, Bag, is_bag
from crate_server.spokes.formats.dspace_saf import CONTENTS, DUBLIN_CORE
from crate_server.spokes.formats.foreign_mets import check_mets, is_mets, read_mets
from crate_server.spokes.formats.ocfl.reader import is_ocfl, read_objects
from crate_server.spokes.formats.ocfl.writer import INVENTORY
from crate_server.spokes.formats.stated_fixity import FileFinder, FixityResult
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.names import some_names
from crate_server.spokes.sources import first_bytes
from crate_server.spokes.unpacking.tars import TAR_NAME
from crate_server.spokes.unpacking.zips import ZIP_ERRORS

_MAX_SENTENCES = 50
_METS_NAME = re.compile(r"(.*[._-])?mets([._-].*)?\.xml(\.gz)?", re.IGNORECASE | re.DOTALL)
_SELF_CHECKING = (".warc", ".warc.gz", ".wacz", ".crate")
_OTHER_MANIFESTS = {
    "datapackage.json": b'"resources"',
    INVENTORY: b"ocfl.io/",
    "fcr-root.json": b"interactionModel",
}
"""By name, with a word that tells them from their namesakes."""


@dataclass
class ManifestFindings:
    """`damage` has a clause for each manifest that the files contradict, and `warnings` a sentence for all else."""

    damage: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def sentences(self) -> tuple[str, ...]:
        """For an import that takes the files in spite of any damage."""
        sentences = [*(f"Imported as it is, although {clause}." for clause in self.damage), *self.warnings]
        if len(sentences) > _MAX_SENTENCES:
            rest = len(sentences) - _MAX_SENTENCES
            sentences[_MAX_SENTENCES:] = [f"There are {rest:,} more warnings about manifests; import in parts for all."]
        return tuple(map(printable, sentences))


def check_manifests(folder: Path, files: Mapping[str, Path]) -> ManifestFindings:
    """`files` are all below `folder`. What is within a bag or an OCFL object is covered by that one's manifest."""
    findings = ManifestFindings()
    packages = _check_packages(folder, files, findings)
    finder = FileFinder(files)
    unopened = []
    for name, file in files.items():
        if not packages.isdisjoint(_folders_above(name)):
            continue
        if name.lower().endswith((".xml", ".mets")) and is_mets(file):
            _check_mets(name, finder, findings)
        elif checksum_lists.may_be_list(name):
            _check_list(name, finder, findings)
        elif checksum_lists.starts_like_list(name, file):
            # It may be about other files of the same names, so it refuses nothing.
            _check_list(name, finder, doubts := ManifestFindings())
            findings.warnings += doubts.sentences()
        elif _may_hold_manifest(name, files):
            unopened.append(name)
    if unopened:
        findings.warnings.append(
            f"Any manifests, checksums or restrictions in these files were not checked: {some_names(unopened)}. "
            "To check a package, import it by itself."
        )
    return findings


def _folders_above(name: str) -> Iterator[str]:
    while name:
        name = posixpath.dirname(name)
        yield name


def _check_packages(top: Path, files: Mapping[str, Path], findings: ManifestFindings) -> set[str]:
    """Returns their folders."""
    packages: set[str] = set()
    sound = []
    for name in sorted({folder for file in files for folder in _folders_above(file)}):
        if not packages.isdisjoint(_folders_above(name)):
            continue
        folder = top / name
        shown = f"{name or '.'}/"
        try:
            if is_bag(folder):
                warnings = Bag(folder).check()
            elif is_ocfl(folder):
                warnings = [warning for found in read_objects(folder) for warning in found.warnings]
            elif posixpath.join(name, layout.MASTER) in files:
                findings.warnings.append(f"{shown} is a hub's package, and was not checked; import it by itself.")
                packages.add(name)
                continue
            else:
                continue
            sound.append(shown)
            findings.warnings += (f"In {shown}: {warning}" for warning in warnings)
        except (InvalidSourceError, UsageError) as error:
            findings.damage.append(f"{shown} is a damaged package: {str(error).removesuffix('.')}")
        packages.add(name)
    if sound:
        findings.warnings.append(
            f"These packages match their manifests, but were imported as plain files: {some_names(sound)}. "
            "For a package's metadata and versions, import it by itself."
        )
    return packages


def _check_mets(name: str, finder: FileFinder, findings: ManifestFindings) -> None:
    try:
        result = check_mets(read_mets(finder.files[name], name), name, finder)
    except InvalidSourceError as error:
        findings.warnings.append(f"A METS was not checked: {error}.")
        return
    # One that has none of its files is a document about something else.
    _report(result, findings, needs_all=bool(result.verified or result.mismatched or result.unchecked))


def _check_list(name: str, finder: FileFinder, findings: ManifestFindings) -> None:
    try:
        checked = checksum_lists.check_list(name, finder)
    except (InvalidSourceError, UsageError) as error:
        findings.warnings.append(f"{name} was not checked: {str(error).removesuffix('.')}.")
        return
    if checked is None:
        if checksum_lists.is_named_as_list(name):
            findings.warnings.append(f"{name} was not checked, as it lists no checksums in a known form.")
        return
    result, unread = checked
    # Download sites publish one list for many files, of which people take a few.
    _report(result, findings, needs_all=False)
    if unread:
        findings.warnings.append(f"Not checked: {counted(unread, 'line')} of {name}, in no known form.")


def _report(result: FixityResult, findings: ManifestFindings, *, needs_all: bool) -> None:
    if result.mismatched:
        findings.damage.append(result.mismatch())
    if result.missing and needs_all:
        findings.damage.append(result.absence())
    elif result.missing:
        findings.warnings.append(f"Not checked: {result.absence()}.")
    if result.unchecked:
        findings.warnings.append(f"Not checked: {result.omission()}.")


def _may_hold_manifest(name: str, files: Mapping[str, Path]) -> bool:
    """Archives are not unpacked in turn, and formats that can only be read as a whole source are not read."""
    folder, base = posixpath.split(name)
    ending = base.lower()
    if ending.endswith(".zip"):
        with suppress(OSError, *ZIP_ERRORS), zipfile.ZipFile(files[name]) as archive:
            return any(map(_is_manifest_name, archive.namelist()))
        return True
    if base in _OTHER_MANIFESTS:
        return _OTHER_MANIFESTS[base] in first_bytes(files[name])
    if base == CONTENTS:
        return posixpath.join(folder, DUBLIN_CORE) in files
    if ending.endswith((".xml", ".xml.gz")):
        head = first_bytes(files[name])
        return b"<eprints" in head or b"<dfxml" in head or _METS_NAME.fullmatch(base) is not None
    return ending.endswith((".7z", *_SELF_CHECKING)) or TAR_NAME.fullmatch(base) is not None


def _is_manifest_name(name: str) -> bool:
    base = posixpath.basename(name).lower()
    is_known = base in (DECLARATION, layout.MASTER, DUBLIN_CORE, *_OTHER_MANIFESTS)
    return is_known or _METS_NAME.fullmatch(base) is not None or checksum_lists.is_named_as_list(name)
