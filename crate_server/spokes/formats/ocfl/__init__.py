"""An OCFL 1.1 object with a version for each snapshot. Each has the site's files, and the last the package too."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from crate_server.hub import Snapshot, layout
from crate_server.spokes.export import EXPORT_MANIFEST, Export, ExportEntry, site_names
from crate_server.spokes.formats.ocfl.reader import is_ocfl, read_objects
from crate_server.spokes.formats.ocfl.writer import ObjectWriter
from crate_server.spokes.interface import Spoke
from crate_server.spokes.model import Item
from crate_server.spokes.outputs import Output
from crate_server.spokes.scratch import Scratch
from crate_server.webcontent.paths import path_of_name

SITE = "site/"
PACKAGE = "package/"


class Ocfl(Spoke):
    """The `ocfl` format."""

    title = "OCFL 1.1 object"

    def recognises(self, source: Path) -> bool:
        return is_ocfl(source)

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        for found in read_objects(source):
            label = None if found.folder == source else found.identifier
            *earlier, head = ({path_of_name(name): file for name, file in state.items()} for state in found.versions)
            if PACKAGE + EXPORT_MANIFEST in head or PACKAGE + layout.MASTER in head:
                view = {name.removeprefix(SITE): head.pop(name) for name in list(head) if name.startswith(SITE)}
                files = {name.removeprefix(PACKAGE): head.pop(name) for name in list(head) if name.startswith(PACKAGE)}
                strays = {f"added/{name}" if name in files else name: file for name, file in head.items()}
                yield Item(label, files | strays, found.extras, view=view, warnings=found.warnings)
            else:
                former = [Item(label, files) for files in earlier]
                yield Item(label, head, (found.inventory, *found.extras), earlier=former, warnings=found.warnings)

    def write(self, export: Export, output: Output) -> None:
        current = export.snapshot
        objid = current.head.objid
        identifier = objid if ":" in objid else current.package.snapshots[0].summary.event
        writer = ObjectWriter(identifier, "", output, export.scratch)
        # OCFL's head is its last version, so that must be the current snapshot even if a later one was not accepted.
        for snapshot in (*(other for other in current.package.snapshots if other is not current), current):
            for name, entry in _site(snapshot):
                writer.add(SITE + name, entry)
            if snapshot is current:
                for entry in export.entries():
                    writer.add(PACKAGE + entry.name, entry)
            message = f"Snapshot {snapshot.number}: {snapshot.summary.activity}"
            writer.end_version(snapshot.summary.created, message, is_head=snapshot is current)


def _site(snapshot: Snapshot) -> Iterator[tuple[str, ExportEntry]]:
    names = site_names(snapshot)
    for file in snapshot.site_files():
        chunks = partial(snapshot.package.read, file)
        yield names[file.path], ExportEntry(file.content.location, file.size, file.sha256, file.media_type, chunks)


spoke = Ocfl()
