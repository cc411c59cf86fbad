"""A snapshot's METS, whole or incremental, written and read as a stream."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from crate_server.crate.xml_text import attributes
from crate_server.hub.layout import DamagedPackageError
from crate_server.hub.mets import head_sections, premis
from crate_server.hub.mets.file_events import dropped_paths, migration_event
from crate_server.hub.mets.file_sections import event_id, file_sections, read_file
from crate_server.hub.mets.profile import (
    DERIVATIVE,
    EARLIER_EVENTS_SECTION,
    FILE_SECTION_PREFIX,
    MIGRATION_AGENTS_SECTION,
    PROFILE,
)
from crate_server.hub.mets.sections import premis_section, read_parts
from crate_server.hub.mets.stream import M
from crate_server.hub.mets.structure import PageLookup, structure_xml
from crate_server.hub.model import Agent, Event, Head, StoredFile, Totals


def write_snapshot(
    path: Path, head: Head, files: Iterable[StoredFile], changes: Iterable[Event], page_links: PageLookup
) -> Totals:
    """Returns the totals of the files that it lists."""
    paths: list[str] = []
    size = derivatives = derived_size = 0
    agents: dict[Agent, None] = {}
    cited = dict.fromkeys(head_sections.record_events(head))
    with path.open("w", encoding="utf-8", newline="", buffering=2**18) as mets:
        mets.writelines(head_sections.head_xml(head))
        with _later_part(path) as entries, _later_part(path) as derived_entries:
            for number, file in enumerate(files):
                section, entry = file_sections(file, number)
                mets.write(section)
                (derived_entries if file.is_derivative else entries).write(entry)
                paths.append(file.path)
                size += file.size
                cited[file.capture] = None
                if file.is_derivative:
                    derivatives += 1
                    derived_size += file.size
                if made := migration_event(file):
                    agents.update(dict.fromkeys(made.agents))
            for event in changes:
                section = premis_section("EVENT", event_id(event.identifier), premis.event_xml(event))
                mets.write(f"<amdSec>{section}</amdSec>\n")
            own = {event.identifier for event in head.events}
            mets.write(_earlier_events([identifier for identifier in cited if identifier not in own]))
            mets.write(_migration_agents(head, agents))
            if paths:
                mets.write("<fileSec>\n")
                _append(mets, '<fileGrp USE="CONTENT">\n', entries, "</fileGrp>\n")
                _append(mets, f'<fileGrp USE="{DERIVATIVE}">\n', derived_entries, "</fileGrp>\n")
                mets.write("</fileSec>\n")
        with _later_part(path) as links:
            mets.writelines(structure_xml(head, paths, page_links, links.write))
            _append(mets, "<structLink>\n", links, "</structLink>\n")
        mets.write("</mets>\n")
    return Totals(len(paths), size, derivatives, derived_size)


def read_head(path: Path, *, is_ours: bool = True) -> Head:
    """One that `is_ours` is held to no limit of size."""
    with _reporting_damage(path):
        return head_sections.read_head(read_parts(path, PROFILE, is_ours=is_ours))


def read_entries(path: Path) -> Iterator[tuple[str, StoredFile | None]]:
    """Each file that a METS lists, then each path that it drops from its parent, with None."""
    with _reporting_damage(path):
        for section in read_parts(path, PROFILE):
            if section.get("ID", "").startswith(FILE_SECTION_PREFIX):
                file = read_file(section)
                yield file.path, file
            elif section.tag == M + "amdSec" and section.get("ID") is None:
                yield from ((dropped, None) for dropped in dropped_paths(premis.read_links(section)))


def _earlier_events(identifiers: list[str]) -> str:
    """An event is written once, so the sections that link to an ancestor's event link to a reference to it."""
    references = "".join(
        f'<digiprovMD ID="{event_id(identifier)}">'
        f'<mdRef LOCTYPE="URN" MDTYPE="PREMIS:EVENT"{attributes(**{"xlink:href": identifier})}/></digiprovMD>\n'
        for identifier in identifiers
    )
    return references and f'<amdSec ID="{EARLIER_EVENTS_SECTION}">\n{references}</amdSec>\n'


def _migration_agents(head: Head, agents: Iterable[Agent]) -> str:
    """Those of the derivatives' events that the head lacks."""
    known = head_sections.agents_of(head)
    sections = "".join(
        premis_section("AGENT", section_id, xml)
        for section_id, xml in premis.distinct_agents(agents).items()
        if section_id not in known
    )
    return sections and f'<amdSec ID="{MIGRATION_AGENTS_SECTION}">\n{sections}</amdSec>\n'


def _later_part(path: Path) -> IO[str]:
    return tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=path.parent)


def _append(mets: IO[str], start: str, part: IO[str], end: str) -> None:
    if part.tell():  # The schema forbids an empty fileSec or structLink.
        part.seek(0)
        mets.write(start)
        shutil.copyfileobj(part, mets)
        mets.write(end)


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, ValueError, StopIteration) as error:
        raise DamagedPackageError(path.parent, f"{path.name} cannot be understood ({error!r})") from None
