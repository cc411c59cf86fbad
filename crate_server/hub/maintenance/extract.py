"""One snapshot as a package of its own, so that an export without earlier versions has no dangling reference."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from crate_server.crate import Reference, write_crate
from crate_server.hub import layout
from crate_server.hub.maintenance.whole_mets import checked_pages, checked_whole_head
from crate_server.hub.mets.event_files import write_event
from crate_server.hub.mets.head_sections import made_by
from crate_server.hub.mets.master import master_of, master_xml, summary_of
from crate_server.hub.mets.snapshot_file import write_snapshot
from crate_server.hub.mets.structure import PageLookup
from crate_server.hub.model import Attachment, Commit, Head, Stored, StoredFile
from crate_server.hub.package import Package, Snapshot
from crate_server.storage.safe_names import portable_planner
from crate_server.webcontent.paths import path_of_name


def extract(snapshot: Snapshot, scratch: Path) -> Package:
    """Identifiers, dates and events stay, and tie it to its history. Its content is links into the original."""
    package = snapshot.package
    folder = scratch / package.name
    head = replace(checked_whole_head(snapshot), parent=None, commit=Commit(snapshot.summary.event, current=0))
    if snapshot.captured != snapshot.summary.created:
        head = replace(head, captured=snapshot.captured)  # It has no ancestor left to take the date from.
    write_extract(package, folder, head, snapshot.files(), checked_pages(snapshot))
    for event in package.withdrawals():
        # The destroyed locations are those of the other package, and here could name an innocent file.
        write_event(folder, head.objid, replace(event, links=tuple(link for link in event.links if link.type != "URL")))
    return Package(folder)


def write_extract(
    package: Package, folder: Path, head: Head, files: Iterable[StoredFile], pages: PageLookup
) -> Package:
    """A package of one snapshot in a new folder. Its files and attachments are those of `package`."""
    folder.mkdir()
    planner = portable_planner((layout.CRATE_ENDING,))
    linked: dict[str, str] = {}

    def prepared(location: str) -> Path:
        (folder / location).parent.mkdir(parents=True, exist_ok=True)
        return folder / location

    def symlinked(stored: Stored, location: str) -> Stored:
        if stored.location not in linked:
            prepared(location).symlink_to(package.locate(stored.location).absolute())
            linked[stored.location] = location
        return replace(stored, location=linked[stored.location])

    def moved(file: StoredFile) -> StoredFile:
        name = planner.assign(file.path)
        content = symlinked(file.content, f"{layout.CONTENT}/0/{name}")
        location = f"{layout.METADATA}/0/{name}{layout.CRATE_ENDING}"
        crate = package.crate(file, folder.parent)
        assert crate.resource is not None
        first, *others = crate.resource.expressions
        first = replace(first, content=Reference("../" * location.count("/") + content.location))
        with prepared(location).open("xb") as stream:
            write_crate(replace(crate, resource=replace(crate.resource, expressions=(first, *others))), stream)
        return replace(file, content=content, crate=layout.measure(folder, location))

    def attached(attachment: Attachment) -> Attachment:
        name = planner.assign(path_of_name(f"_package/{attachment.name}"))
        return replace(attachment, stored=symlinked(attachment.stored, f"{layout.METADATA}/0/{name}"))

    head = replace(head, attachments=tuple(map(attached, head.attachments)))
    mets = layout.mets_name(0)
    totals = write_snapshot(folder / mets, head, map(moved, files), (), pages)
    summary = summary_of(0, layout.measure(folder, mets), head, made_by(head), totals, {})
    (folder / layout.MASTER).write_bytes(b"".join(master_xml(master_of([summary], 0, head, head.software))))
    return Package(folder)
