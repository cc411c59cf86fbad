"""Bringing an EPrints record's files up to date, file by file.

The documents stay, and with them whatever staff have set there. A file moves only to a more closed one.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from crate_server.crate.xml_text import element
from crate_server.hub import CLOSED, Access, in_force, is_stricter, layout, strictest
from crate_server.repositories.eprints_record import Document, RemoteRecord
from crate_server.repositories.held import is_package_file
from crate_server.spokes.export import ExportEntry
from crate_server.spokes.formats.eprints.documents import encoded_size, terms_xml
from crate_server.spokes.kept import subject_of
from crate_server.spokes.sources import digests_of


class DocumentUpdate:
    """One update of a record's documents. `limit` is the most bytes in a request."""

    def __init__(self, record: RemoteRecord, held: Sequence[Document], entries: Sequence[ExportEntry], limit: int):
        self._record = record
        self._limit = limit
        self._entries = {entry.name: entry for entry in entries}
        self._md5 = {entry.name: digests_of(entry.chunks(), ["md5"])["md5"] for entry in entries}
        self._generated = [document for document in held if document.made_from]
        self._own = [document for document in held if not document.made_from and _is_own(document)]
        self._holders: dict[str | None, list[Document]] = defaultdict(list)
        """By subject and by digest."""
        for document in self._own:
            for name, file in document.files.items():
                self._holders[subject_of(name)].append(document)
                self._holders[file.md5].append(document)
        for entry in entries:
            # Under a new name a file has a new CRATE, which must follow it.
            if entry.size:
                self._holders[subject_of(entry.name)] += self._holders[self._md5[entry.name]]
        self._outdated: set[str] = set()
        """The documents whose thumbnails and word lists may show what they should not."""
        self.without_date: list[str] = []
        """The files whose embargo could not be given, and that are closed without one."""

    def run(self, mains: Sequence[str]) -> None:
        """`mains` are the files that a reader should be shown first, the best first."""
        self._identify()
        for document in self._own:
            self._close_whole(document)
        placed: dict[str, list[ExportEntry]] = defaultdict(list)
        for entry in self._entries.values():
            placed[self._target(entry).number].append(entry)
        # What leaves goes first, so that an interruption leaves nothing open that is to be closed.
        for document in self._own:
            self._remove_stale(document, {entry.name for entry in placed[document.number]})
        for document in self._generated:
            if document.made_from in self._outdated:
                self._record.delete("document", document.number)
        for document in self._own:
            entries = placed[document.number]
            for batch in self._batches([entry for entry in entries if entry.name not in document.files]):
                self._record.add_files(document, batch)
            if entries:
                self._set_main(document, entries, mains)
            elif not document.files:
                self._record.delete("document", document.number)

    def _identify(self) -> None:
        """For an account that cannot read access: a document has it if it is cited as a new one with it would be."""
        wanted = {entry.access for entry in self._entries.values() if entry.access}
        unknown = [document for document in self._own if document.terms]
        for access in wanted | {CLOSED} if wanted and unknown else ():
            terms = self._record.terms_of(access)
            for document in unknown:
                if document.terms == terms:
                    # The citation does not show an embargo that is over, at which EPrints would open it.
                    self._record.edit_document(document, terms_xml(strictest((access, document.access))))
                    document.access = strictest((access, document.access))

    def _close_whole(self, document: Document) -> None:
        wanted = {self._entries[name].access for name in document.files if name in self._entries}
        if len(wanted) == 1 and (access := wanted.pop()) and is_stricter(access, document.access):
            if document.access is None and access.until:
                self.without_date += document.files
            document.access = access if document.access else CLOSED
            self._record.edit_document(document, terms_xml(document.access))
            self._outdated.add(document.number)

    def _target(self, entry: ExportEntry) -> Document:
        holders = self._holders[subject_of(entry.name)]
        access = entry.access
        if holders:
            # One whose access is unknown may be the most closed of all.
            holder = max(holders, key=lambda document: (_rank(document.access), entry.name in document.files))
            if not is_stricter(access, holder.access):
                return holder
            if holder.access is None and access and access.until:
                self.without_date.append(entry.name)
                access = CLOSED
        elif (first := next(iter(self._holders[layout.MASTER]), None)) and not is_stricter(access, first.access):
            return first
        return self._document_with(access)

    def _document_with(self, access: Access | None) -> Document:
        for document in self._own:
            if document.access and (in_force(document.access) == access if access else not document.access.is_closed):
                return document
        self._own.append(self._record.add_document(access))
        return self._own[-1]

    def _remove_stale(self, document: Document, staying: set[str]) -> None:
        for name, file in list(document.files.items()):
            if name in self._entries or is_package_file(name):
                if not (name in staying and file.md5 == self._md5[name]):
                    self._record.delete("file", file.number)
                    del document.files[name]
                if name not in staying and name.startswith((layout.CONTENT, layout.METADATA)):
                    self._outdated.add(document.number)

    def _batches(self, entries: Sequence[ExportEntry]) -> Iterator[list[ExportEntry]]:
        batch: list[ExportEntry] = []
        size = 0
        for entry in entries:
            if batch and size + encoded_size(entry.size) > self._limit:
                yield batch
                batch = []
                size = 0
            batch.append(entry)
            size += encoded_size(entry.size)
        if batch:
            yield batch

    def _set_main(self, document: Document, entries: Sequence[ExportEntry], mains: Sequence[str]) -> None:
        """The file that staff chose stays the main one, but in its newest version."""
        own: Mapping[str, ExportEntry] = {entry.name: entry for entry in entries}
        main = next((own[name] for name in mains if name in own), entries[0])
        is_gone = document.main not in document.files
        if is_gone or (main.name != document.main and subject_of(main.name) == subject_of(document.main)):
            self._record.edit_document(document, element("main", main.name) + element("mime_type", main.media_type))


def _is_own(document: Document) -> bool:
    return any(map(is_package_file, document.files))


def _rank(access: Access | None) -> tuple[bool, bool, str]:
    restriction = CLOSED if access is None else in_force(access)
    return (restriction is not None, restriction == CLOSED, (restriction and restriction.until) or "")
