"""The package-wide part of the next snapshot: descriptive metadata, attachments, identifiers and events."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

from crate_server.hub.mets import mods
from crate_server.hub.model import Attachment, Event, Head, Metadata, ModsRecord, new_identifier
from crate_server.webcontent.pages import bare_type


@dataclass
class HeadDraft:
    """Starts from the parent's head, and never merges records: one that is replaced stays as an alternate."""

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
        self,
        made_by: Event,
        parent: int | None,
        name: str,
        media_types: Sequence[str],
        pages: tuple[Metadata, Metadata],
    ) -> Head:
        """`pages` is what the site's front page said of itself in the parent snapshot, and says now."""
        old, time = self.old, made_by.time
        objid = self.objid or (old.objid if old else new_identifier())
        xml = mods.completed(
            self._with_edits(self.replacement[0] if self.replacement else self._following_site(name, *pages)),
            title=name,
            url=self.site_url or objid,
            date=time,
            media_types=sorted(set(map(bare_type, media_types))),
            captured=self.site_url is not None,
        )
        events = [
            made_by,
            Event(f"STRUCTMAP_{'MODIFICATION' if old else 'CREATION'}", "Mapped the files and their links."),
        ]
        superseded = old.superseded if old else ()
        if old and xml == old.mods.xml:
            record = old.mods
        else:
            events.append(self.replacement[1] if self.replacement else self._metadata_event())
            record = ModsRecord(xml, time, events[-1].identifier)
            superseded += (old.mods,) if old else ()
        replaced = {each.name for each in self.attachments if not each.event}
        kept = [each for each in (old.attachments if old else ()) if each.event or each.name not in replaced]
        return Head(
            objid,
            label=mods.read_metadata(xml).title or name,
            created=old.created if old else time,
            modified=time,
            mods=record,
            site_url=self.site_url,
            parent=parent,
            former_ids=tuple(
                each for each in dict.fromkeys((*old.former_ids, old.objid) if old else ()) if each != objid
            ),
            superseded=superseded,
            attachments=tuple(sorted([*kept, *self.attachments], key=lambda each: each.event is None)),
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
        names = [each.name for each in fields(Metadata) if getattr(held, each.name) == getattr(before, each.name)]
        return mods.edited(xml, Metadata(**{each: getattr(now, each) for each in names}))

    def _metadata_event(self) -> Event:
        basis = "what the archivist gave" if self.edits else "the front page and the files"
        if self.old:
            return Event("METADATA_MODIFICATION", f"Revised the MODS record from {basis}; the old one is an alternate.")
        return Event("METADATA_CREATION", f"Made the MODS record from {basis}.")
