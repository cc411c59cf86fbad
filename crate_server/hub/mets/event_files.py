"""events/: PREMIS files for what needs no snapshot. The master does not list them, so each name ends in its digest."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from crate_server.crate.xml_stream import parse_small
from crate_server.crate.xml_text import DECLARATION
from crate_server.hub.layout import EVENTS, DamagedPackageError
from crate_server.hub.mets import premis
from crate_server.hub.mets.profile import PREMIS, XSI
from crate_server.hub.model import Event
from crate_server.storage import durable

FIXITY_CHECK = "FIXITY_CHECK"
REPAIR = "RECOVERY"
WITHDRAWAL = "DEACCESSION"
MAX_BYTES = 64 * 2**20
NAME = re.compile(r"(\d{6,9})-([a-z_]+)-[0-9a-f]{16}\.xml", re.ASCII)
"""Its number, its type and the start of its digest."""


@dataclass(frozen=True)
class Withdrawn:
    """The identities that were withdrawn, and the locations and digests of what was destroyed."""

    paths: frozenset[str]
    locations: frozenset[str]
    digests: frozenset[str]


def write_event(folder: Path, objid: str, event: Event) -> Path:
    package = premis.object_xml("representation", premis.object_identifier(objid))
    parts = "\n".join([package, premis.event_xml(event, in_mets=False), *premis.distinct_agents(event.agents).values()])
    root = f'<premis:premis xmlns:premis="{PREMIS}" xmlns:xsi="{XSI}" version="3.0">'
    data = f"{DECLARATION}{root}\n{parts}\n</premis:premis>\n".encode()
    (folder / EVENTS).mkdir(exist_ok=True)
    durable.flush(folder)
    # Never the number of a lost event, whose gap must stay. Two exports at once can share one; the next is skipped.
    earlier = event_paths(folder)
    number = max(len(earlier), int(earlier[-1].name.partition("-")[0]) + 1) if earlier else 0
    path = folder / EVENTS / f"{number:06}-{event.type.lower()}-{_short_digest(data)}.xml"
    durable.replace_file(path, [data])
    return path


def event_paths(folder: Path, event_type: str = "*") -> list[Path]:
    """Oldest first. What other programs leave beside them, such as the ._ files of macOS, is merely stray."""
    return sorted(path for path in (folder / EVENTS).glob(f"*-{event_type.lower()}-*") if NAME.fullmatch(path.name))


def read_event(path: Path) -> Event:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES)
    try:
        if not path.stem.endswith(_short_digest(data)):
            raise ValueError("it does not match the digest in its name")
        root = parse_small(data)
        return premis.read_event(root[1], premis.read_agents(root))
    except (LookupError, ValueError) as error:
        raise DamagedPackageError(path.parents[1], f"{EVENTS}/{path.name} is damaged ({error})") from None


def read_withdrawn(folder: Path) -> Withdrawn:
    return withdrawn_by([read_event(path) for path in event_paths(folder, WITHDRAWAL)])


def withdrawn_by(events: Sequence[Event]) -> Withdrawn:
    kinds = ("PATH", "URL", "SHA-256")
    return Withdrawn(*(frozenset(value for event in events for value in event.linked(kind)) for kind in kinds))


def _short_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
