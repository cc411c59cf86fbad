"""A package on its way out, as a format sees it."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from urllib.parse import quote, unquote

from crate_server.crate import MEDIA_TYPE, FileContent
from crate_server.hub import (
    Access,
    AccessPolicy,
    Snapshot,
    StoredFile,
    access_token,
    layout,
    master_xml,
    strictest,
    write_whole_mets,
)
from crate_server.spokes.kept import RetainedState
from crate_server.spokes.model import Record
from crate_server.storage.safe_names import local_planner, plan_names
from crate_server.webcontent.media_types import UNKNOWN_TYPE, read_name

WHOLE_METS = "currentmets.xml"
EXPORT_MANIFEST = "export.json"
EXPORT_MANIFEST_VERSION = 1
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class ExportEntry:
    """One file of the package, under a short ASCII name. `chunks` checks the bytes as it gives them."""

    name: str
    size: int
    sha256: str
    media_type: str
    chunks: Callable[[], Iterable[bytes]]
    is_current: bool = False
    """Whether it is the content of a file of the exported snapshot."""
    access: Access | None = None
    """The restriction on it, or None if it is open."""


def entry_of(name: str, data: bytes, media_type: str) -> ExportEntry:
    return ExportEntry(name, len(data), hashlib.sha256(data).hexdigest(), media_type, lambda: [data])


@dataclass
class ExportReport:
    """What a format says of its own work. `files` is how many of the snapshot's it used, if not all."""

    warnings: tuple[str, ...] = ()
    files: int | None = None


@dataclass(frozen=True)
class Export:
    """A package on its way out. `scratch` is an empty folder for the format's own temporary files."""

    name: str
    snapshot: Snapshot
    record: Record | None
    scratch: Path
    events: Mapping[str, bytes]
    advance: Callable[[], None]
    """Call it for each file written, unless the files come from `entries`."""
    all_versions: bool = False
    policy: AccessPolicy | None = None
    """That of the package in the hub, which the exported snapshot may be too old to know."""
    kept: RetainedState = field(default_factory=RetainedState)
    report: ExportReport = field(default_factory=ExportReport)

    def entries(self) -> Iterator[ExportEntry]:
        """The whole package, each file once. Its references resolve wherever these names share a folder."""
        if not (self.kept.restricts_anything or self._policy.restricts_anything):
            return self._entries()
        return (replace(entry, access=self._access_of_entry(entry)) for entry in self._entries())

    def access_of(self, file: StoredFile) -> Access | None:
        """The restriction on a file and its CRATE, or None if they are open."""
        held = (self.kept.access_of(stored.location, stored.sha256) for stored in (file.content, file.crate))
        return strictest((self._policy.of_file(file), *held))

    def _entries(self) -> Iterator[ExportEntry]:
        package = self.snapshot.package
        types = {file.content.location: file.media_type for file in self.snapshot.files()}
        for stored in package.stored():
            name = stored.location
            # These two may have changed on the disk since the package was opened.
            if name != layout.MASTER and not layout.record_digest(name):
                media_type = types.get(name) or _type_by_name(name)
                yield ExportEntry(
                    name, stored.size, stored.sha256, media_type, partial(package.read, stored), name in types
                )
                self.advance()
        yield from (
            entry_of(name, data, "text/xml" if name.endswith(".xml") else "text/plain")
            for name, data in self.events.items()
        )
        yield (master := entry_of(layout.MASTER, b"".join(master_xml(package.master)), "text/xml"))
        manifest: dict[str, object] = {
            "version": EXPORT_MANIFEST_VERSION,
            "package": self.name,
            "master": master.sha256,
            "events": [*self.events],
        }
        if package.master.format > 1:  # In format 1 each snapshot's own METS is whole.
            yield self._whole_mets
            manifest["whole_mets"] = self._whole_mets.sha256
        if self._policy.restricts_anything:
            whole = self._policy.of_package
            own = self._by_location(self._policy.of_file)
            differing = {name: access_token(access) for name, access in own.items() if access != whole}
            manifest["access"] = {"package": access_token(whole), "entries": differing}
        yield entry_of(EXPORT_MANIFEST, json.dumps(manifest, indent=2).encode() + b"\n", "application/json")

    @cached_property
    def _policy(self) -> AccessPolicy:
        return self.policy or AccessPolicy(self.snapshot.package)

    def _access_of_entry(self, entry: ExportEntry) -> Access | None:
        own = self._access_by_name.get(entry.name, self._policy.of_package)
        return strictest((own, self.kept.access_of(entry.name)))

    @cached_property
    def _access_by_name(self) -> dict[str, Access | None]:
        return self._by_location(self.access_of)

    def _by_location(self, access_of: Callable[[StoredFile], Access | None]) -> dict[str, Access | None]:
        """For each version, its CRATE, and the METS. Bytes that files share have the strictest restriction."""
        found: dict[str, Access | None] = {}
        for file in self.snapshot.package.listed_files():
            access = access_of(file)
            for name in (file.content.location, file.crate.location):
                found[name] = strictest((access, found.get(name)))
        # A METS has the titles and links of pages, and what tools said of each file.
        mets = (WHOLE_METS, *(summary.mets.location for summary in self.snapshot.package.master.snapshots))
        return found | dict.fromkeys(mets, strictest((self._policy.of_package, *found.values())))

    @cached_property
    def _whole_mets(self) -> ExportEntry:
        folder = Path(tempfile.mkdtemp(dir=self.scratch.parent))
        write_whole_mets(self.snapshot, folder / WHOLE_METS)
        stored = layout.measure(folder, WHOLE_METS)
        return ExportEntry(WHOLE_METS, stored.size, stored.sha256, "text/xml", FileContent(folder / WHOLE_METS).chunks)

    @property
    def front_page(self) -> str | None:
        """The name of the entry that a reader should be shown first."""
        file = self.snapshot.linked_file("")
        return file.content.location if file else None


def site_names(snapshot: Snapshot) -> dict[str, str]:
    """The name that a checkout gives each identity, but with %XX for bytes that are not UTF-8. Derivatives yield."""

    def escaped(path: str) -> str:
        if "%" not in path:
            return path
        name, mark, query = path.partition("?")
        segments = (unquote(segment, errors="surrogateescape") for segment in name.split("/"))
        cleaned = (_STRAY_BYTE.sub(lambda byte: f"%{ord(byte[0]) & 0xFF:02X}", segment) for segment in segments)
        return "/".join(quote(segment, safe="") for segment in cleaned) + mark + query

    planner = local_planner()
    paths = snapshot.paths()
    names = plan_names((path for path in snapshot.site_paths() if escaped(path) == path), planner)
    # The planner encodes names for this locale's file system, while inventories and zips hold text.
    return {
        path: os.fsencode(names.get(path) or planner.assign(escaped(path))).decode(errors="replace") for path in paths
    }


def _type_by_name(location: str) -> str:
    if location.endswith(layout.CRATE_ENDING):
        return MEDIA_TYPE
    return read_name(location).media_type or UNKNOWN_TYPE
