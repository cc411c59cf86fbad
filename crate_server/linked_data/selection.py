"""What of a snapshot is written as RDF, and under which URIs."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from uuid import NAMESPACE_URL, uuid5

from pyoxigraph import NamedNode

from crate_server import __version__
from crate_server.crate.times import timestamp
from crate_server.errors import CrateServerError
from crate_server.hub import AccessPolicy, Snapshot, StoredFile, event_files, in_force, layout, may_restrict
from crate_server.linked_data.vocabulary import Namespace
from crate_server.webcontent.paths import candidate_paths, display_path

VERSION = 2
"""Raise it when the statements change, so that stores and findings are made again."""
_WORD = re.compile(r"\w+")


class Selection:
    """A snapshot without its withdrawn files and, unless they are allowed, its restricted ones.

    Writing it fills `warnings` with what was left out, and `damage` with what could not be read.
    """

    def __init__(self, snapshot: Snapshot, *, allow_restricted: bool) -> None:
        self.snapshot = snapshot
        self.package = snapshot.package
        self.allow_restricted = allow_restricted
        self.warnings: list[str] = []
        self.damage: list[str] = []
        # The first event is the one identifier that no push, rename or move changes.
        self.uris = Namespace(f"{uuid5(NAMESPACE_URL, ascii(self.package.master.snapshots[0].event)).urn}#")
        self.archive_graph = self.uris["graph/archive"]
        self.inferred_graph = self.uris["graph/inferred"]
        self._withdrawn = self.package.withdrawn

    @cached_property
    def policy(self) -> AccessPolicy:
        return AccessPolicy(self.package)

    @property
    def is_closed(self) -> bool:
        """Whether the package's own records are left out."""
        return not self.allow_restricted and self.policy.of_package is not None

    @cached_property
    def hides_files(self) -> bool:
        """If so, free text that could name or quote one is left out too."""
        return bool(self._withdrawn.paths) or self._hides_restricted

    @cached_property
    def hides_front_page(self) -> bool:
        """In any version, since the package may have its title and abstract from an earlier one."""
        if not self._hidden_paths.isdisjoint(candidate_paths("")):
            return True
        versions = (old.linked_file("") for old in self.snapshot.lineage()) if self._hides_restricted else ()
        return not all(map(self.shows, filter(None, versions)))

    def shows(self, file: StoredFile) -> bool:
        return self.allow_restricted or self.policy.of_file(file) is None

    def files(self) -> Iterator[StoredFile]:
        return filter(self.shows, self.snapshot.files())

    def file(self, path: str) -> StoredFile | None:
        file = self.snapshot.file(path)
        return file if file and self.shows(file) else None

    def names_hidden_file(self, text: str) -> bool:
        if not self._hidden_names:
            return False
        names = (name for word in {"", *_WORD.findall(text)} for name in self._hidden_names.get(word, ()))
        return any(name in text and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) for name in names)

    def file_uri(self, file: StoredFile) -> NamedNode:
        """Other bytes are another file."""
        return self.uris[f"file/{file.sha256[: layout.SHORT_DIGEST]}/{file.path}"]

    def work_uri(self, file: StoredFile) -> NamedNode:
        """It outlasts a change of the bytes, and a derivative has its original's."""
        original = file.derived_from and file.is_derivative and self.file(file.derived_from.path)
        return self.uris[f"work/{(original or file).path}"]

    def fingerprint(self) -> str:
        """It changes whenever the statements may, and is found without reading any file's record."""
        facts = (
            (VERSION, __version__, self.package.name, self.snapshot.number, self.allow_restricted),
            [summary.mets.sha256 for summary in self.package.master.snapshots],
            [path.name for path in event_files.event_paths(self.package.folder)],
            sorted(self._withdrawn.paths),
            timestamp()[:10] if may_restrict(self.package) else None,  # An embargo ends with no change to the package.
        )
        return hashlib.sha256(ascii(facts).encode()).hexdigest()

    def check_no_withdrawal(self) -> None:
        """Call it before anything that was made of the statements is kept or shown."""
        if event_files.withdrawn_by(self.package.withdrawals()) != self._withdrawn:
            raise CrateServerError(f"A file was withdrawn from {self.package.name} while it was being read; try again.")

    @property
    def _hides_restricted(self) -> bool:
        return not self.allow_restricted and self.policy.restricts_anything

    @cached_property
    def _hidden_paths(self) -> set[str]:
        """A file can be closed without being named, as by its bytes or its package."""
        if not self._hides_restricted:
            return set(self._withdrawn.paths)
        named = (path for path, access in self.policy.stated.items() if path is not None and in_force(access))
        return {*self._withdrawn.paths, *named, *self.policy.restricted(self.snapshot.files())}

    @cached_property
    def _hidden_names(self) -> dict[str, list[str]]:
        """Each under its rarest word, so that a value is not compared with them all."""
        last_parts = (path.rstrip("/").rpartition("/")[2] for path in self._hidden_paths)
        names = {name for part in last_parts if part for name in (part, display_path(part))}
        counts = Counter(word for name in names for word in _WORD.findall(name))
        by_word = defaultdict(list)
        for name in names:
            by_word[min(_WORD.findall(name), key=counts.__getitem__, default="")].append(name)
        return by_word


def in_turn(selections: Iterable[Selection]) -> Iterator[Selection]:
    """Closes each package's index once it has been read, since a hub may have more than we can keep open."""
    for selection in selections:
        yield selection
        selection.package.close()
