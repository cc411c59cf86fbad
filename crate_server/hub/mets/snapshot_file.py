"""A whole snapshot METS, written and read as a stream."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from crate_server.hub.layout import DamagedPackageError
from crate_server.hub.mets import head_sections, premis
from crate_server.hub.mets.file_sections import event_id, file_sections, read_file
from crate_server.hub.mets.profile import FILE_SECTION_PREFIX, PROFILE
from crate_server.hub.mets.sections import premis_section, read_parts
from crate_server.hub.mets.structure import PageLookup, structure_xml
from crate_server.hub.model import Event, Head, StoredFile


def write_snapshot(
    path: Path, head: Head, files: Iterable[StoredFile], changes: Iterable[Event], page_links: PageLookup
) -> tuple[int, int]:
    """Returns the number of files and their total size."""
    paths: list[str] = []
    size = 0
    with (
        path.open("w", encoding="utf-8", newline="", buffering=2**18) as mets,
        tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=path.parent) as entries,
    ):
        mets.writelines(head_sections.head_xml(head))
        for number, file in enumerate(files):
            section, entry = file_sections(file, number)
            mets.write(section)
            entries.write(entry)
            paths.append(file.path)
            size += file.size
        for event in changes:
            section = premis_section("EVENT", event_id(event.identifier), premis.event_xml(event))
            mets.write(f"<amdSec>{section}</amdSec>\n")
        if paths:
            mets.write('<fileSec>\n<fileGrp USE="CONTENT">\n')
            entries.seek(0)
            shutil.copyfileobj(entries, mets)
            mets.write("</fileGrp>\n</fileSec>\n")
        mets.writelines(structure_xml(head, paths, page_links))
        mets.write("</mets>\n")
    return len(paths), size


def read_head(path: Path) -> Head:
    with _reporting_damage(path):
        return head_sections.read_head(read_parts(path, PROFILE))


def read_files(path: Path) -> Iterator[StoredFile]:
    with _reporting_damage(path):
        for section in read_parts(path, PROFILE):
            if section.get("ID", "").startswith(FILE_SECTION_PREFIX):
                yield read_file(section)


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, ValueError, StopIteration) as error:
        raise DamagedPackageError(path.parent, f"{path.name} cannot be understood ({error!r})") from None
