"""The package-wide part of the next snapshot: descriptive metadata, attachments, identifiers and events."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from crate_server.hub.mets import mods
from crate_server.hub.model import Attachment, Event, Head, Master, Metadata, ModsRecord, new_identifier
from crate_server.webcontent.pages import bare_type


@dataclass
class HeadDraft:
    """The pending edits to the parent's head. Records are never merged: one that is replaced stays as an alternate."""

    old: Head | None
    site_url: str | None
    defaults: Metadata
    objid: str | None = None
    replacement: tuple[str, Event] | None = None
    edits: list[Metadata] = field(default_factory=list)
    attachments: list[Attachment] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    def is_changed(self) -> bool:
        if self.attachments or self.events or self.replacement:
            return True
        if self.old is None or not self.edits:
            return False
        before = self.old.mods.xml
        return mods.read_metadata(self._with_edits(before)) != mods.read_metadata(before)

    def identify(self, objid: str) -> None:
        if self.old and objid != (self.objid or self.old.objid):
            self.events.append(Event("METADATA_MODIFICATION", f"The identifier {objid} replaces {self.old.objid}."))
        self.objid = objid

    def finished(
        self, made_by: Event, parent: int | None, name: str, media_types: Sequence[str], before: Metadata, now: Metadata
    ) -> Head:
        """`before` and `now` are what the site's front page said of itself in the parent snapshot, and says now."""
        old = self.old
        objid = self.objid or (old.objid if old else new_identifier())
        xml = mods.completed(
            self._with_edits(self.replacement[0] if self.replacement else self._following_site(name, before, now)),
            title=name,
            url=self.site_url or objid,
            date=made_by.time,
            media_types=sorted(set(map(bare_type, media_types))),
            captured=self.site_url is not None,
        )
        mapping = Event("STRUCTMAP_MODIFICATION" if old else "STRUCTMAP_CREATION", "Mapped the files and their links.")
        events = [made_by, mapping]
        superseded = old.superseded if old else ()
        if old and xml == old.mods.xml:
            record = old.mods
        else:
            events.append(self.replacement[1] if self.replacement else self._metadata_event())
            record = ModsRecord(xml, made_by.time, events[-1].identifier)
            superseded += (old.mods,) if old else ()
        replaced = {attachment.name for attachment in self.attachments if not attachment.event}
        kept = [prior for prior in old.attachments if prior.event or prior.name not in replaced] if old else []
        return Head(
            objid,
            label=mods.read_metadata(xml).title or name,
            created=old.created if old else made_by.time,
            modified=made_by.time,
            mods=record,
            site_url=self.site_url,
            parent=parent,
            former_ids=former_ids(old, objid),
            superseded=superseded,
            attachments=tuple(sorted([*kept, *self.attachments], key=lambda attachment: attachment.event is None)),
            events=tuple(dict.fromkeys((*(old.events if old else ()), *events, *self.events))),
        )

    def _with_edits(self, xml: str) -> str:
        for edit in self.edits:
            xml = mods.edited(xml, edit)
        return xml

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


def former_ids(old: Head | Master | None, objid: str, more: Sequence[str] = ()) -> tuple[str, ...]:
    known = (*old.former_ids, old.objid, *more) if old else more
    return tuple(identifier for identifier in dict.fromkeys(known) if identifier != objid)
