"""The package-wide part of the next snapshot: descriptive metadata, attachments, identifiers and events."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from crate_server.hub.access import access_event
from crate_server.hub.mets import mods
from crate_server.hub.mets.inherited import SourcedValue, inherited_values, with_inherited
from crate_server.hub.model import (
    Access,
    Attachment,
    Event,
    Head,
    Metadata,
    ModsRecord,
    Omission,
    Source,
    new_identifier,
)
from crate_server.webcontent.pages import bare_type


@dataclass
class HeadDraft:
    """The pending edits to the parent's head. Records are never merged: one that is replaced stays in its snapshot."""

    old: Head | None
    site_url: str | None
    defaults: Metadata
    source: Source
    objid: str | None = None
    replacement: tuple[str, Event] | None = None
    edits: list[Metadata] = field(default_factory=list)
    attachments: list[Attachment] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    omissions: tuple[Omission, ...] | None = None
    inherited: tuple[SourcedValue, ...] | None = None

    def __post_init__(self) -> None:
        self.access = self.old.access if self.old else None

    def is_changed(self) -> bool:
        if self.attachments or self.events or self.replacement:
            return True
        if self.old is None or not self.edits:
            return False
        before = self.old.mods.xml
        after = self._with_edits(before)
        return any(read(after) != read(before) for read in (mods.read_metadata, inherited_values))

    def record(self, name: str, before: Metadata, now: Metadata) -> str:
        """`before` and `now` are what the site's front page said of itself in the parent snapshot, and says now."""
        return self._with_edits(self.replacement[0] if self.replacement else self._following_site(name, before, now))

    def identify(self, objid: str) -> None:
        if self.old and objid != (self.objid or self.old.objid):
            self.events.append(Event("METADATA_MODIFICATION", f"The identifier {objid} replaces {self.old.objid}."))
        self.objid = objid

    def set_access(self, access: Access | None) -> None:
        if access != self.access:
            self.events.append(access_event(access))
        self.access = access

    def finished(self, made_by: Event, name: str, media_types: Sequence[str], before: Metadata, now: Metadata) -> Head:
        old = self.old
        objid = self.objid or (old.objid if old else new_identifier())
        xml = mods.completed(
            self.record(name, before, now),
            title=name,
            url=self.site_url or objid,
            date=made_by.time,
            media_types=sorted(set(map(bare_type, media_types))),
            captured=self.site_url is not None,
        )
        mapping = Event("STRUCTMAP_MODIFICATION" if old else "STRUCTMAP_CREATION", "Mapped the files.")
        events = [made_by, mapping]
        if old and xml == old.mods.xml:
            record = old.mods
        else:
            events.append(self.replacement[1] if self.replacement else self._metadata_event())
            record = ModsRecord(xml, made_by.time, events[-1].identifier)
        # Of each name only the latest is carried on. An earlier alternate stays in its own snapshot.
        carried = {(prior.name, prior.event is None): prior for prior in (old.attachments if old else ())}
        for attachment in self.attachments:
            carried.pop((attachment.name, attachment.event is None), None)
        attachments = [*carried.values(), *self.attachments]
        return Head(
            objid,
            label=mods.read_metadata(xml).title or name,
            created=old.created if old else made_by.time,
            modified=made_by.time,
            mods=record,
            site_url=self.site_url,
            former_ids=former_ids(old, objid),
            attachments=tuple(sorted(attachments, key=lambda attachment: attachment.event is None)),
            events=tuple(dict.fromkeys((*events, *self.events))),
            access=self.access,
            capture=self.source.capture,
            captured=self.source.captured,
            omissions=self.omissions,
        )

    def _with_edits(self, xml: str) -> str:
        for edit in self.edits:
            xml = mods.edited(xml, edit)
        return xml if self.inherited is None else with_inherited(xml, self.inherited)

    def _following_site(self, name: str, before: Metadata, now: Metadata) -> str:
        """A field follows the front page for as long as nobody has cleared it or given it another value."""
        xml = self.old.mods.xml if self.old else mods.edited(mods.EMPTY, self.defaults)
        held = mods.read_metadata(xml)
        held = replace(held, title=before.title) if held.title == name else held
        following = {key: value for key, value in vars(now).items() if getattr(held, key) == getattr(before, key)}
        return mods.edited(xml, Metadata(**following))

    def _metadata_event(self) -> Event:
        basis = "what the archivist gave" if self.edits else "the front page and the files"
        if self.old:
            return Event("METADATA_MODIFICATION", f"Revised the MODS record from {basis}; the old one is an alternate.")
        return Event("METADATA_CREATION", f"Made the MODS record from {basis}.")


def former_ids(old: Head | None, objid: str, more: Sequence[str] = ()) -> tuple[str, ...]:
    known = (*old.former_ids, old.objid, *more) if old else more
    return tuple(identifier for identifier in dict.fromkeys(known) if identifier != objid)
