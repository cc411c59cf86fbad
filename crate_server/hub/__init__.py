"""The archive's store: packages of snapshots, described in METS, PREMIS and MODS."""

from crate_server.hub.hub import Hub
from crate_server.hub.model import Change, Event, Metadata, Source, StoredFile
from crate_server.hub.package import Package
from crate_server.hub.snapshot import Snapshot

__all__ = ["Change", "Event", "Hub", "Metadata", "Package", "Snapshot", "Source", "StoredFile"]
