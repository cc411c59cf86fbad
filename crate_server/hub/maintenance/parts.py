"""Some of a snapshot's files as a package of its own, which says nothing of the others."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from uuid import NAMESPACE_URL, uuid5

from crate_server.hub.access import access_token
from crate_server.hub.maintenance.extract import write_extract
from crate_server.hub.mets import mods
from crate_server.hub.model import Access, Commit, Event, Head, Link, ModsRecord, StoredFile
from crate_server.hub.package import Package, Snapshot
from crate_server.webcontent.pages import bare_type

_WHOLE = "whole package"
_SERIES = "series"


class PartOrigin(NamedTuple):
    """What a part was taken from: the package, by the event that made its first snapshot, and the series."""

    package: str
    series: str


@dataclass(frozen=True)
class Part:
    """Files of `snapshot` that leave as one object. Each has the access that is in force, and `record` is MODS."""

    snapshot: Snapshot
    name: str
    objid: str
    series: str
    record: str
    files: tuple[StoredFile, ...]
    access: Access | None

    @cached_property
    def fingerprint(self) -> str:
        """It changes with the part's files, description and access, and with nothing else in the package."""
        site_url = self.snapshot.head.site_url
        digest = hashlib.sha256(ascii((self.series, self.record, site_url, access_token(self.access))).encode())
        for file in self.files:
            curation = (access_token(file.curation.access), file.curation.series, file.curation.mods)
            digest.update(ascii((file.path, file.identifier, file.sha256, file.crate.sha256, *curation)).encode())
        return digest.hexdigest()


def part_identifier(package: Package, subject: str) -> str:
    """The same in every copy of the package, under any name or OBJID."""
    return _urn(package.master.snapshots[0].event, subject)


def extract_part(part: Part, scratch: Path) -> Package:
    """The same part always gives the same bytes. It shares no event with the package, so it is never taken for it."""
    snapshot = part.snapshot
    head = _head(part)
    assert head.commit is not None
    paths = {file.path for file in part.files}
    files = [replace(file, capture=head.commit.event) for file in part.files]
    for number, file in enumerate(files):
        if file.derived_from and file.derived_from.path not in paths:
            files[number] = replace(file, derived_from=None)
    pages = {file.path: snapshot.page(file) for file in files}
    return write_extract(snapshot.package, scratch / part.name, head, files, pages.get)


def part_origin(snapshot: Snapshot) -> PartOrigin | None:
    """None unless the snapshot is a part as it was extracted."""
    stated = {link.role: link.value for link in snapshot.events[0].links}
    return PartOrigin(stated[_WHOLE], stated[_SERIES]) if stated.keys() >= {_WHOLE, _SERIES} else None


def _head(part: Part) -> Head:
    master = part.snapshot.package.master
    site_url = part.snapshot.head.site_url
    time = max(file.ingested or file.captured for file in part.files)
    captured = max(file.captured for file in part.files if not file.is_derivative)

    def event(kind: str, detail: str) -> Event:
        return Event(kind, detail, time=time, identifier=_urn(part.objid, f"{kind} {part.fingerprint}"))

    # Every state of the part has this event, by which another hub knows them for one history.
    detail = "The package that this is a part of was begun."
    begun = Event("INGESTION", detail, time=master.created, identifier=_urn(part.objid, "begun"))
    links = (Link("URN", master.snapshots[0].event, _WHOLE), Link("LOCAL", part.series, _SERIES))
    made = replace(event("INGESTION", f"The archive had stored these files of the series {part.series}."), links=links)
    described = event("METADATA_CREATION", "Made the MODS record from the description that the archive resolved.")
    xml = mods.completed(
        part.record,
        title=part.name,
        url=site_url or part.objid,
        date=captured,
        media_types=sorted({bare_type(file.media_type) for file in part.files}),
        captured=False,
    )
    return Head(
        part.objid,
        label=mods.read_metadata(xml).title or part.name,
        created=time,
        modified=time,
        mods=ModsRecord(xml, time, described.identifier),
        site_url=site_url,
        events=(begun, made, event("STRUCTMAP_CREATION", "Mapped the files."), described),
        commit=Commit(made.identifier, current=0),
        access=part.access,
        captured=None if captured == time else captured,
    )


def _urn(parent: str, subject: str) -> str:
    return uuid5(NAMESPACE_URL, f"{parent}#{subject}").urn
