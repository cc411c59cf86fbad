"""The values that a format hands to the hub."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

from crate_server.crate import Description
from crate_server.errors import CrateServerError
from crate_server.hub import Access
from crate_server.spokes.captures import CaptureTable
from crate_server.storage.digests import sha256_of


class InvalidSourceError(CrateServerError):
    """A source cannot be imported. The message is a clause with the reason, such as "data/a.txt is missing"."""


@dataclass(frozen=True)
class Record:
    """A format's own record about a whole item. A `descriptive` one is kept as an alternate to the MODS."""

    name: str
    media_type: str
    data: bytes
    descriptive: bool = True


@dataclass(frozen=True)
class IncomingFile:
    """One file of an item. `crate` is a file with its CRATE, by reference; without one it is analysed.

    A `derived` file is one that a repository makes by itself, such as a thumbnail, and so is no change in custody.
    """

    file: Path
    media_type: str | None = None
    modified: datetime | None = None
    url: str | None = None
    descriptions: tuple[Description, ...] = ()
    crate: Path | None = None
    derived: bool = False
    captured: str | None = None
    """When a crawler fetched it, in UTC such as 2014-01-26T20:06:24Z."""
    content_type: str | None = None
    """The header that it was served with, if that says more than `media_type`."""
    access: Access | None = None
    """Who may see it, or None if the source does not say."""
    made_from: str | None = None
    """For a `derived` file, the identity of its source in the item. By default its own, without the last extension."""

    @cached_property
    def sha256(self) -> str:
        return sha256_of(self.file)


@dataclass(frozen=True)
class Item:
    """What becomes one package. `files` go by identity, which for a plain name is `path_of_name(name)`."""

    label: str | None
    """The package's default name; None for that of the source."""
    files: Mapping[str, IncomingFile]
    records: tuple[Record, ...] = ()
    mods: str | None = None
    site_url: str | None = None
    absent: tuple[str, ...] = ()
    """A sentence for each file that the source names but does not hold in a usable form."""
    removed: tuple[str, ...] | None = None
    """Identities or URLs. Given, even empty, if the source is only part of a site: a package's other files stay."""
    earlier: Sequence["Item"] = ()
    """Former versions, oldest first."""
    origin: str | None = None
    """In an export of ours that does not carry the package: the event that made its snapshot."""
    view: Mapping[str, IncomingFile] | None = None
    """In one that has the site's files beside the package: those files, under `export.site_names`."""
    warnings: tuple[str, ...] = ()
    """A sentence for each thing that was guessed, left out or not checked. They are printed and recorded."""
    damaged: tuple[str, ...] = ()
    """A sentence for each part of the source that was lost to damage. The command then ends with status 3."""
    captured: str | None = None
    """When the site had this state. It does not displace a current snapshot that was captured later."""
    captures: CaptureTable | None = None
    """For a web archive, in place of `files`: its dated captures, which the import cuts into snapshots."""
    access: Access | None = None
    """Who may see the item as a whole, or None if the source does not say."""
    part_of: str | None = None
    """With `origin`, for an object of a series: the event that made the first snapshot of its package."""
