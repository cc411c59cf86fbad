"""events/: PREMIS files for what needs no snapshot. Each has its digest in its name, and names the one before."""

import hashlib
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from crate_server.crate.xml_stream import parse_small
from crate_server.crate.xml_text import DECLARATION
from crate_server.hub.layout import EVENTS, SHORT_DIGEST, DamagedPackageError
from crate_server.hub.mets import premis
from crate_server.hub.mets.profile import PREMIS, XSI
from crate_server.hub.model import Event, StoredFile
from crate_server.storage import durable
from crate_server.storage.digests import sha256_of

FIXITY_CHECK = "FIXITY_CHECK"
REPAIR = "RECOVERY"
WITHDRAWAL = "DEACCESSION"
LOST = "lost event"
"""In a RECOVERY event, the role of the number or the digest of an event whose loss was accepted."""
MAX_BYTES = 64 * 2**20
NAME = re.compile(r"(\d{6,9})-([a-z_]+)-[0-9a-f]{16}\.xml", re.ASCII)
"""Its number, its type and the start of its digest."""
_PREVIOUS = "previous-event"
_PREVIOUS_VALUE = re.compile(rb">previous-event</[^>]*><[^>]*>([0-9a-f]{16,64})<")
log = logging.getLogger(__name__)


class EventFile(NamedTuple):
    """A file for events/. Its `name` lacks the number, which differs between copies of a package."""

    name: str
    data: bytes


@dataclass(frozen=True)
class Withdrawn:
    """The identities that were withdrawn, and the locations and digests of what was destroyed."""

    paths: frozenset[str]
    locations: frozenset[str]
    digests: frozenset[str]

    def covers(self, file: StoredFile) -> bool:
        source = file.derived_from
        if source and (source.path in self.paths or source.sha256 in self.digests):
            return True
        return file.path in self.paths or (file.size > 0 and file.sha256 in self.digests)


def write_event(folder: Path, objid: str, event: Event) -> Path:
    (chained,) = chained_files(folder, objid, [event])
    return append(folder, chained)


def chained_files(folder: Path, objid: str, events: Iterable[Event]) -> Iterator[EventFile]:
    """The files for these events, as the next in a package's events/. Nothing is written."""
    previous = _chain_ends(folder)
    for event in events:
        links = premis.properties((_PREVIOUS, digest) for digest in previous)
        package = premis.object_xml("representation", premis.object_identifier(objid), links)
        agents = premis.distinct_agents(event.agents).values()
        parts = "\n".join([package, premis.event_xml(event, in_mets=False), *agents])
        root = f'<premis:premis xmlns:premis="{PREMIS}" xmlns:xsi="{XSI}" version="3.0">'
        data = f"{DECLARATION}{root}\n{parts}\n</premis:premis>\n".encode()
        previous = [hashlib.sha256(data).hexdigest()]
        yield EventFile(f"{event.type.lower()}-{previous[0][:SHORT_DIGEST]}.xml", data)


def append(folder: Path, file: EventFile) -> Path:
    (folder / EVENTS).mkdir(exist_ok=True)
    durable.flush(folder)
    path = folder / EVENTS / f"{next_number(event_paths(folder)):06}-{file.name}"
    durable.replace_file(path, [file.data])
    return path


def next_number(earlier: Sequence[Path]) -> int:
    """Never the number of a lost event, whose gap must stay. Two exports at once can share one; the next is skipped."""
    return max(len(earlier), int(earlier[-1].name.partition("-")[0]) + 1) if earlier else 0


def latest_digest(folder: Path) -> str | None:
    paths = event_paths(folder)
    return _digest(paths[-1]) if paths else None


def previous_digests(path: Path) -> list[str]:
    """Those that a file names. They stand in its third line, so the rest need not be read."""
    with path.open("rb") as file:
        lines = [file.readline(MAX_BYTES) for _ in range(3)]
    return [digest.decode() for digest in _PREVIOUS_VALUE.findall(lines[-1])]


def is_withdrawal(location: str) -> bool:
    return f"-{WITHDRAWAL.lower()}-" in location


def event_paths(folder: Path, event_type: str = "*") -> list[Path]:
    """Oldest first. What other programs leave beside them, such as the ._ files of macOS, is merely stray."""
    return sorted(path for path in (folder / EVENTS).glob(f"*-{event_type.lower()}-*") if NAME.fullmatch(path.name))


def read_event(path: Path) -> Event:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES)
    try:
        if not path.stem.endswith(hashlib.sha256(data).hexdigest()[:SHORT_DIGEST]):
            raise ValueError("it does not match the digest in its name")
        root = parse_small(data)
        return premis.read_event(root[1], premis.read_agents(root))
    except (LookupError, ValueError) as error:
        raise DamagedPackageError(path.parents[1], f"{EVENTS}/{path.name} is damaged ({error})") from None


def readable_events(paths: Iterable[Path]) -> list[Event]:
    """A damaged one is left out, with a warning."""
    events = []
    for path in paths:
        try:
            events.append(read_event(path))
        except (DamagedPackageError, OSError):
            log.warning("The event %s is damaged, so it is left out; run `crate hub repair`.", path.name)
    return events


def withdrawn_by(events: Sequence[Event]) -> Withdrawn:
    kinds = ("PATH", "URL", "SHA-256")
    return Withdrawn(*(frozenset(value for event in events for value in event.linked(kind)) for kind in kinds))


def _chain_ends(folder: Path) -> list[str]:
    """The files that no other names: the last, unless they are of format 1, written at once, or from another copy."""
    paths = event_paths(folder)
    named: set[str] = set()
    for path in paths:
        with suppress(OSError):
            named.update(digest[:SHORT_DIGEST] for digest in previous_digests(path))
    return [_digest(path) for path in paths if path.stem[-SHORT_DIGEST:] not in named]


def _digest(path: Path) -> str:
    """Of a damaged file, as much as its name gives, so that the chain holds once the file is restored."""
    short = path.stem[-SHORT_DIGEST:]
    with suppress(OSError):
        if (digest := sha256_of(path)).startswith(short):
            return digest
    return short
