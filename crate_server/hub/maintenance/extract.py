"""One snapshot as a package of its own, so that an export without earlier versions has no dangling reference."""

from dataclasses import replace
from pathlib import Path

from crate_server.crate import Reference, write_crate
from crate_server.hub import layout
from crate_server.hub.mets.event_files import WITHDRAWAL, write_event
from crate_server.hub.mets.master import master_xml
from crate_server.hub.mets.snapshot_file import write_snapshot
from crate_server.hub.model import Attachment, PageLinks, Stored, StoredFile
from crate_server.hub.package import Package, Snapshot
from crate_server.hub.writing.commit import master_with
from crate_server.storage.safe_names import portable_planner
from crate_server.webcontent.paths import path_of_name


def extract(snapshot: Snapshot, scratch: Path) -> Package:
    """Identifiers, dates and events stay, and tie it to its history. Its content is links into the original."""
    package = snapshot.package
    folder = scratch / snapshot.package.name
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
        crate = package.crate(file, scratch)
        assert crate.resource is not None
        first, *others = crate.resource.expressions
        first = replace(first, content=Reference("../" * location.count("/") + content.location))
        with prepared(location).open("xb") as stream:
            write_crate(replace(crate, resource=replace(crate.resource, expressions=(first, *others))), stream)
        return replace(file, content=content, crate=layout.measure(folder, location))

    def attached(attachment: Attachment) -> Attachment:
        name = planner.assign(path_of_name(f"_package/{attachment.name}"))
        return replace(attachment, stored=symlinked(attachment.stored, f"{layout.METADATA}/0/{name}"))

    def page_links(path: str) -> PageLinks | None:
        return snapshot.page(file) if (file := snapshot.file(path)) else None

    snapshot.read_pages()
    head = replace(snapshot.head, parent=None, attachments=tuple(map(attached, snapshot.head.attachments)))
    mets = layout.mets_name(0)
    files, size = write_snapshot(folder / mets, head, map(moved, snapshot.files()), (), page_links)
    summary = replace(snapshot.summary, number=0, mets=layout.measure(folder, mets), parent=None)
    summary = replace(summary, files=files, size=size, changes={"added": files})
    (folder / layout.MASTER).write_bytes(b"".join(master_xml(master_with(None, summary, head, make_current=True))))
    for event in package.events(WITHDRAWAL):
        # The destroyed locations are those of the other package, and here could name an innocent file.
        write_event(folder, head.objid, replace(event, links=tuple(link for link in event.links if link.type != "URL")))
    return Package(folder)
