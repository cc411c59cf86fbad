"""The values that a package holds. Times are UTC strings, as in the METS; locations are relative to the package."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal, NamedTuple
from uuid import uuid4

from crate_server import __version__
from crate_server.crate.times import timestamp

MAX_OMITTED_PATHS = 40
"""In one snapshot, as a site's failures come back at every harvest. The run log has them all."""
ChangeKind = Literal["added", "changed", "moved", "removed", "redescribed"]
CHANGE_KINDS: tuple[ChangeKind, ...] = ("added", "changed", "moved", "removed", "redescribed")
Validity = Literal["valid", "invalid", "not checked"]
SCREENSHOT_RULE = "screenshot"
DERIVED = "derived:/"
"""The start of every derivative's path. No file of a site has it, as a colon in a name is always escaped."""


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
OUR_SOFTWARE = f"{OUR_AGENT.name} {OUR_AGENT.version}"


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
    """One MIX, textMD, audioMD or videoMD element that declares its own namespace, and the tool behind its facts."""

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
class Access:
    """Who may see a package or a file. `until` is the day on which what is closed opens."""

    is_closed: bool
    until: str | None = None

    def __str__(self) -> str:
        return "open" if not self.is_closed else f"closed until {self.until}" if self.until else "closed"


OPEN = Access(False)
CLOSED = Access(True)


def strictest(accesses: Iterable[Access | None]) -> Access | None:
    stated = filter(None, accesses)
    return max(stated, key=lambda access: (access.is_closed, access.until is None, access.until or ""), default=None)


def in_force(access: Access | None) -> Access | None:
    """The restriction, or None if it is open today, in UTC."""
    return access if access and access.is_closed and (access.until is None or access.until > timestamp()[:10]) else None


def is_stricter(access: Access | None, other: Access | None) -> bool:
    """Whether it keeps closed, today or later, what the other does not."""
    return strictest((in_force(access), in_force(other))) != in_force(other)


@dataclass(frozen=True)
class Migration:
    """How a derivative was made. `software` has names and versions. With no `checks` it is unchecked.

    `notes` say what is represented otherwise than in the original, or was not carried over.
    """

    rule: str
    time: str
    software: tuple[tuple[str, str], ...] = ()
    settings: tuple[tuple[str, str], ...] = ()
    checks: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    agency: str | None = None


@dataclass(frozen=True)
class Derivation:
    """The version of a file that another was made from. A derivative's also has `sha256` and `migration`.

    `path` is where the original is now. It may since have been described anew, under another identifier.
    """

    path: str
    identifier: str
    sha256: str | None = None
    migration: Migration | None = None


def derivative_prefix(original: str) -> str:
    """How the paths of one file's derivatives start. No other's do, as a number sign is always escaped too."""
    return f"{DERIVED}{original}#"


def derivative_path(original: str, rule: str, extension: str) -> str:
    return f"{derivative_prefix(original)}{rule}{extension}"


def derivative_extension(path: str) -> str:
    """With its dot. A rule's name has none."""
    _, dot, extension = path.rpartition("#")[2].partition(".")
    return dot + extension


def is_derivative_path(path: str) -> bool:
    return path.startswith(DERIVED)


@dataclass(frozen=True)
class Curation:
    """What an archivist has said of one file, which passes to its next version. `mods` is its own MODS record."""

    access: Access | None = None
    series: str | None = None
    mods: str | None = None


NO_CURATION = Curation()


@dataclass(frozen=True)
class Provenance:
    """What the source of a file knows beyond its CRATE. `content_type` is the header as sent, with any charset."""

    captured: str | None = None
    content_type: str | None = None
    derived_from: Derivation | None = None


@dataclass(frozen=True)
class StoredFile:
    """One version of one file of the site, or a derivative. `capture` is the identifier of the event that brought it.

    `ingested` is when it was stored, if that is not when it was `captured`.
    """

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
    ingested: str | None = None
    content_type: str | None = None
    derived_from: Derivation | None = None
    curation: Curation = NO_CURATION

    @property
    def size(self) -> int:
        return self.content.size

    @property
    def sha256(self) -> str:
        return self.content.sha256

    @property
    def is_derivative(self) -> bool:
        """Whether a migration made it, so that it is no file of the site."""
        return is_derivative_path(self.path)

    @property
    def migration(self) -> Migration | None:
        return self.derived_from.migration if self.derived_from else None

    @property
    def is_screenshot(self) -> bool:
        """Unlike other derivatives, it cannot stand in for its original."""
        return self.migration is not None and self.migration.rule == SCREENSHOT_RULE


@dataclass(frozen=True)
class PageLinks:
    """A page's title and the identities that it refers to, whether or not the package holds them.

    `remapped` are those in whose place its import map has modules load other files.
    """

    title: str | None = None
    links: tuple[str, ...] = ()
    requisites: tuple[str, ...] = ()
    remapped: tuple[str, ...] = ()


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


class Capture(NamedTuple):
    """How a site was collected. `address` is what was contacted, which need not be what the site calls itself.

    `options` are the names and values of those that were given. A name may repeat.
    """

    method: Literal["harvest", "crawl", "import"]
    address: str
    options: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Omission:
    """Files that a capture left out for one `reason`, a fixed word. `paths` names some or all of the `count`."""

    reason: str
    count: int
    paths: tuple[str, ...] = ()
    detail: str | None = None


def omission(reason: str, paths: Iterable[str], count: int | None = None, detail: str | None = None) -> Omission:
    """One that names the first MAX_OMITTED_PATHS. Without a `count`, all the paths are counted."""
    remaining = iter(paths)
    named = tuple(islice(remaining, MAX_OMITTED_PATHS))
    return Omission(reason, len(named) + sum(1 for _ in remaining) if count is None else count, named, detail)


@dataclass(frozen=True)
class Commit:
    """Where a snapshot of format 2 stands in its package.

    `event` made it. `current` is the snapshot that was current afterwards. `latest_event` is a digest in events/.
    """

    event: str
    current: int
    is_incremental: bool = False
    parent_sha256: str | None = None
    latest_event: str | None = None


@dataclass(frozen=True)
class Head:
    """What a snapshot says about the package as a whole. In format 1 it has no `commit`.

    `events` and `superseded` are those in its own METS, which in format 1 repeats its ancestors'. `omissions` is
    empty for a complete capture, and None if that is not known.
    """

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
    commit: Commit | None = None
    access: Access | None = None
    capture: Capture | None = None
    captured: str | None = None
    omissions: tuple[Omission, ...] | None = None
    software: str = OUR_SOFTWARE


class Totals(NamedTuple):
    """How many files a snapshot has and their size, then the derivatives' share of both."""

    files: int = 0
    size: int = 0
    derivatives: int = 0
    derived_size: int = 0


@dataclass(frozen=True)
class Summary:
    """A snapshot as the master lists it. `event` is the identifier of the event that made it.

    `files`, `size` and `changes` include the derivatives, whose share is given apart.
    """

    number: int
    mets: Stored
    created: str
    activity: str
    event: str
    parent: int | None
    files: int
    size: int
    changes: Mapping[str, int]
    format: int = 1
    is_incremental: bool = False
    captured: str | None = None
    is_complete: bool | None = None
    derivatives: int = 0
    derived_size: int = 0
    derived_changes: Mapping[str, int] = field(default_factory=dict)

    @property
    def site_files(self) -> int:
        return self.files - self.derivatives

    @property
    def site_changes(self) -> dict[str, int]:
        counts = ((kind, count - self.derived_changes.get(kind, 0)) for kind, count in self.changes.items())
        return {kind: count for kind, count in counts if count or not self.derived_changes}

    @property
    def has_other_files(self) -> bool:
        """Whether it adds, changes, moves or removes a file of the site, rather than only describes some anew."""
        return any(count for kind, count in self.site_changes.items() if kind != "redescribed")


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
    software: str = OUR_SOFTWARE

    @property
    def format(self) -> int:
        return max(summary.format for summary in self.snapshots)


@dataclass(frozen=True)
class Source:
    """Where an update comes from. `activity` is the sentence that its event and the log will show.

    `captured` is when the site had this state, if that is not now.
    """

    activity: str
    event_type: str = "INGESTION"
    site_url: str | None = None
    agents: tuple[Agent, ...] = ()
    capture: Capture | None = None
    captured: str | None = None
