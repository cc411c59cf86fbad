"""The values that a package holds. Times are UTC strings, as in the METS; locations are relative to the package."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple
from uuid import uuid4

from crate_server import __version__
from crate_server.crate.times import timestamp

ChangeKind = Literal["added", "changed", "moved", "removed", "redescribed"]
CHANGE_KINDS: tuple[ChangeKind, ...] = ("added", "changed", "moved", "removed", "redescribed")
Validity = Literal["valid", "invalid", "not checked"]


def new_identifier() -> str:
    return f"urn:uuid:{uuid4()}"


@dataclass(frozen=True)
class Agent:
    """A PREMIS agent: the software, person or organisation that took part in an event."""

    name: str
    version: str | None = None
    type: str = "SOFTWARE"
    role: str = "SOFTWARE_USED"


OUR_AGENT = Agent("crate-server", __version__)


class Link(NamedTuple):
    """An object that an event concerns. Types: PATH (a file's identity), URN, URL (a location), SHA-256."""

    type: str
    value: str
    role: str | None = None


@dataclass(frozen=True)
class Event:
    """A PREMIS event: something that was done to the package or to its files."""

    type: str
    detail: str
    outcome: str = "success"
    notes: tuple[str, ...] = ()
    links: tuple[Link, ...] = ()
    agents: tuple[Agent, ...] = (OUR_AGENT,)
    time: str = field(default_factory=timestamp)
    identifier: str = field(default_factory=new_identifier)

    def linked(self, link_type: str) -> list[str]:
        return [link.value for link in self.links if link.type == link_type]


@dataclass(frozen=True)
class TechnicalRecord:
    """One MIX, textMD or audioMD element that declares its own namespace, and the tool that its facts came from."""

    kind: str
    xml: str
    source: str


@dataclass(frozen=True)
class Findings:
    """What the archive concluded about a file. `disagreement` has every view, and is empty where they agree."""

    puid: str | None = None
    format_name: str | None = None
    identified_by: str | None = None
    validity: Validity = "not checked"
    validity_note: str | None = None
    disagreement: tuple[str, ...] = ()
    technical: TechnicalRecord | None = None


@dataclass(frozen=True)
class Stored:
    """A file within the package."""

    location: str
    size: int
    sha256: str


@dataclass(frozen=True)
class StoredFile:
    """One version of one file of the site. `capture` is the identifier of the event that brought it."""

    path: str
    identifier: str
    media_type: str
    content: Stored
    crate: Stored
    captured: str
    capture: str
    url: str | None = None
    modified: str | None = None
    findings: Findings = Findings()

    @property
    def size(self) -> int:
        return self.content.size

    @property
    def sha256(self) -> str:
        return self.content.sha256


@dataclass(frozen=True)
class PageLinks:
    """A page's title and the identities that it refers to, whether or not the package holds them."""

    title: str | None = None
    links: tuple[str, ...] = ()
    requisites: tuple[str, ...] = ()


@dataclass(frozen=True)
class Change:
    """How one file differs between two snapshots."""

    kind: ChangeKind
    old: StoredFile | None
    new: StoredFile | None

    @property
    def file(self) -> StoredFile:
        file = self.new or self.old
        assert file is not None
        return file

    @property
    def path(self) -> str:
        return self.file.path


@dataclass(frozen=True)
class Metadata:
    """Descriptive metadata. In an edit, None leaves a field as it is and an empty value clears it."""

    title: str | None = None
    description: str | None = None
    creators: tuple[str, ...] | None = None
    rights: str | None = None
    subjects: tuple[str, ...] | None = None
    language: str | None = None


@dataclass(frozen=True)
class ModsRecord:
    """A MODS record, with the identifier of the event that made it."""

    xml: str
    created: str
    event: str


@dataclass(frozen=True)
class Attachment:
    """A record about the whole package, kept byte for byte. With an `event` it is an alternate descriptive record."""

    name: str
    media_type: str
    stored: Stored
    created: str
    event: str | None = None


@dataclass(frozen=True)
class Head:
    """All that a snapshot says about the package as a whole. `events` are the package-wide ones of its ancestry."""

    objid: str
    label: str
    created: str
    modified: str
    mods: ModsRecord
    site_url: str | None = None
    parent: int | None = None
    former_ids: tuple[str, ...] = ()
    superseded: tuple[ModsRecord, ...] = ()
    attachments: tuple[Attachment, ...] = ()
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class Summary:
    """A snapshot as the master lists it. `event` is the identifier of the event that made it."""

    number: int
    mets: Stored
    created: str
    activity: str
    event: str
    parent: int | None
    files: int
    size: int
    changes: Mapping[str, int]


@dataclass(frozen=True)
class Master:
    """The master METS: the package's identity, its snapshots, and the number of the current one."""

    objid: str
    label: str
    created: str
    modified: str
    former_ids: tuple[str, ...]
    snapshots: tuple[Summary, ...]
    current: int


class Capture(NamedTuple):
    """How a site was collected. `address` is what was contacted, which need not be what the site calls itself."""

    method: Literal["harvest", "crawl"]
    address: str


@dataclass(frozen=True)
class Source:
    """Where an update comes from. `activity` is the sentence that its event and the log will show."""

    activity: str
    event_type: str = "INGESTION"
    site_url: str | None = None
    agents: tuple[Agent, ...] = ()
    capture: Capture | None = None
