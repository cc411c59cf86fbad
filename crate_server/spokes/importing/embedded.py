"""The package that an item carries within it: reading it, and finding what is no longer as its METS says."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

from crate_server.errors import CrateServerError
from crate_server.hub import Package, Stored, access_of_token, event_files, layout, profile
from crate_server.spokes.export import EXPORT_MANIFEST, EXPORT_MANIFEST_VERSION, WHOLE_METS, site_names
from crate_server.spokes.importing.access_changes import SentAccess
from crate_server.spokes.importing.custody import Difference
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import first_bytes, record_bytes
from crate_server.webcontent.paths import display_path


def carries_package(item: Item) -> bool:
    """Also true of one that has lost its master, which must not pass as a heap of ordinary files."""
    marks = ((layout.MASTER, profile.MASTER_PROFILE), (layout.mets_name(0), profile.PROFILE))
    return not (item.origin or item.site_url) and any(
        name in item.files and urn.encode() in first_bytes(item.files[name].file) for name, urn in marks
    )


class EmbeddedPackage:
    """The package within an item, rebuilt in a scratch folder: at first only the master, then what is needed."""

    def __init__(self, item: Item, scratch: Scratch) -> None:
        self._item = item
        self._scratch = scratch
        self._manifest = self._read_manifest()
        name = self._manifest.get("package")
        self.name: str | None = name if isinstance(name, str) else None
        listed = self._manifest.get("events")
        self._listed_events = [name for name in listed if isinstance(name, str)] if isinstance(listed, list) else []
        self.folder = scratch.new_folder() / "copy"
        if layout.MASTER not in item.files:
            raise InvalidSourceError(f"it carries a package whose {layout.MASTER} is lost")
        self._link_or_copy(item.files[layout.MASTER].file, layout.MASTER)
        try:
            self.package = Package(self.folder)
        except CrateServerError as error:
            raise invalid_package(error) from None
        self._events = [name for name in item.files if layout.record_digest(name) and self._add_record(name)]

    def load(self, relatives: Sequence[Package]) -> None:
        """Bring in the snapshots' METS. The hub's copy stands in for one that was lost or altered."""
        for snapshot in self.package.snapshots:
            if not self._fetch(mets := snapshot.summary.mets, relatives):
                raise InvalidSourceError(f"{mets.location} is missing or does not match its digest in {layout.MASTER}")
            try:
                snapshot.load()
            except CrateServerError as error:
                raise invalid_package(error) from None

    def fill(self, relatives: Sequence[Package]) -> bool:
        """Bring in all else that is not withdrawn. False if some file's true bytes are nowhere to be had."""
        return all(self._fetch(stored, relatives) for stored in Package(self.folder).stored())

    def site_files(self) -> dict[str, IncomingFile]:
        """The site's files as they came back, by identity, with those that were added and the intact derivatives."""
        files = self._item.files
        view = self._item.view
        snapshot = self.package.current
        names = {path: quote(name) for path, name in site_names(snapshot).items()} if view is not None else {}
        returned = {}
        for file in snapshot.files():
            inner = files.get(file.content.location)
            incoming = inner if view is None or file.is_derivative else view.get(names[file.path])
            # Where a file is shown in two places, a change in either is a change to it.
            if incoming and inner and incoming.sha256 == file.sha256:
                incoming = inner
            if incoming:
                crate = files.get(file.crate.location)
                is_intact = crate and (incoming.sha256, crate.sha256) == (file.sha256, file.crate.sha256)
                described = crate.file if crate and is_intact else None
                if described or not file.is_derivative:
                    returned[file.path] = replace(incoming, media_type=file.media_type, url=file.url, crate=described)
        extra = {name: other for name, other in files.items() if name not in self._expected and not other.derived}
        shown = set(names.values())
        for name, incoming in [*extra.items(), *(pair for pair in (view or {}).items() if pair[0] not in shown)]:
            is_content = name.startswith(f"{layout.CONTENT}/") and layout.snapshot_number(name) is not None
            path = name.split("/", 2)[-1] if is_content and name in extra else name
            while path in returned or snapshot.file(path):
                path = f"added/{path}"
            returned[path] = incoming
        return returned

    def record_differences(self, withdrawn: frozenset[str]) -> Iterator[Difference]:
        """What happened to the package's own files and its earlier versions."""
        files = self._item.files
        current = {file.content.location for file in self.package.current.site_files()}
        gone = {
            stored.location
            for old in self.package.snapshots
            for file in filter(None, map(old.file, withdrawn))
            for stored in (file.content, file.crate)
        }
        keys = {layout.MASTER: "master", WHOLE_METS: "whole_mets"}
        stated = {name: self._manifest[key] for name, key in keys.items() if key in self._manifest}
        for name, sha256 in (self._expected | stated).items():
            if name in gone or sha256 is None or (name in current and (self._item.view is None or name in files)):
                continue
            what = "the content of a file" if name.split("/")[0] == layout.CONTENT else "a record"
            if name not in files:
                yield Difference("lost", name, f"it was {what} in the package's history")
            elif files[name].sha256 != sha256:
                yield Difference("altered", name, f"it is {what} in the package's history")
        for name in self._listed_events:
            if name not in self._events:
                yield Difference(
                    "altered" if name in files else "lost", display_path(name), "it records an event or a signature"
                )

    @cached_property
    def sent_access(self) -> SentAccess:
        stated = self._manifest.get("access", {"package": "unstated", "entries": {}})
        try:
            entries = {name: access_of_token(token) for name, token in stated["entries"].items()}
            return SentAccess(access_of_token(stated["package"]), entries)
        except (LookupError, TypeError, AttributeError):
            raise InvalidSourceError(f"{EXPORT_MANIFEST} is damaged") from None

    @cached_property
    def _expected(self) -> dict[str, str | None]:
        """The digest of each file that should be there; None where it is checked in another way or was withdrawn."""
        others = (*self.package.withdrawn.locations, *self._listed_events, *self._events, EXPORT_MANIFEST, WHOLE_METS)
        expected: dict[str, str | None] = {stored.location: stored.sha256 for stored in self.package.stored()}
        return expected | dict.fromkeys(others)

    @cached_property
    def _by_digest(self) -> dict[str, Path]:
        files = (*self._item.files.values(), *(self._item.view or {}).values())
        return {incoming.sha256: incoming.file for incoming in files}

    def _fetch(self, stored: Stored, relatives: Sequence[Package]) -> bool:
        if layout.resolve(self.folder, stored.location).exists():
            return True
        in_hub = (package.locate(stored.location) for package in relatives if layout.is_intact(package.folder, stored))
        source = self._by_digest.get(stored.sha256) or next(in_hub, None)
        if source:
            self._link_or_copy(source, stored.location)
        return source is not None

    def _link_or_copy(self, source: Path, location: str) -> None:
        """Only our own temporary files are linked: the hub must share no file with what the user may edit."""
        target = layout.resolve(self.folder, location)
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.is_relative_to(self._scratch.folder) and source.stat().st_nlink == 1:
            with suppress(OSError):
                return os.link(source, target)
        shutil.copyfile(source, target)
        return None

    def _add_record(self, name: str) -> bool:
        """False for an event or a signature that is damaged."""
        self._link_or_copy(self._item.files[name].file, name)
        with suppress(CrateServerError):
            if layout.is_intact_record(self.folder, name):
                return name.startswith(layout.SIGNATURES) or bool(event_files.read_event(self.folder / name))
        (self.folder / name).unlink()
        if event_files.is_withdrawal(name):
            raise InvalidSourceError(f"its withdrawal {name} is damaged, so it is unknown which file must stay out")
        return False

    def _read_manifest(self) -> dict[str, Any]:
        """A package's folder that was copied by hand has none."""
        if EXPORT_MANIFEST not in self._item.files:
            return {}
        try:
            manifest = json.loads(record_bytes(self._item.files[EXPORT_MANIFEST].file))
            version = manifest["version"]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise InvalidSourceError(f"{EXPORT_MANIFEST} is damaged") from None
        if version != EXPORT_MANIFEST_VERSION:
            raise InvalidSourceError(f"{EXPORT_MANIFEST} has version {version!r}, which needs a newer crate-server")
        return dict(manifest)


def invalid_package(cause: object) -> InvalidSourceError:
    """Leaves out the advice in one of the hub's errors about damage, which applies only within a hub."""
    clause = cause.cause if isinstance(cause, layout.DamagedPackageError) else str(cause)
    return InvalidSourceError(f"the package that it carries is invalid: {clause.rstrip('.')}")
