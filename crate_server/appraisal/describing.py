"""Editing the description of a site or of one file, so that what inherits from it follows in the same snapshot."""

from dataclasses import replace

from crate_server.appraisal.applying import apply_appraisal
from crate_server.appraisal.inheritance import ResolvedDescription, own_metadata
from crate_server.appraisal.records import recorded_series
from crate_server.appraisal.resolving import file_record
from crate_server.errors import UsageError
from crate_server.hub import Hub, Metadata, Snapshot, Source, StoredFile, mods
from crate_server.webcontent.paths import display_path


def describe_site(hub: Hub, name: str, edit: Metadata) -> Snapshot | None:
    """As `Hub.describe`, and appraises the package."""
    hub.existing_folder(name)
    with hub.update(name, Source("The descriptive metadata was edited.", "METADATA_MODIFICATION")) as update:
        update.describe(edit)
        apply_appraisal(hub, name, update)
        return update.commit()


def describe_file(hub: Hub, name: str, path: str, edit: Metadata) -> Snapshot | None:
    """Set a file's own values. One that is cleared is inherited again. Returns None if nothing changes."""
    hub.existing_folder(name)
    with hub.update(name, Source("The description of a file was edited.", "METADATA_MODIFICATION")) as update:
        assert update.parent is not None
        file = current_file(update.parent, path)
        held = ResolvedDescription().below("file", "", own_metadata(file.curation.mods, "file")).record("file", "")
        series = recorded_series(update.parent).get(file.curation.series or "")
        above = series.description if series else ResolvedDescription()
        record = file_record(above, mods.read_metadata(mods.edited(held, edit)), file.curation.mods)
        update.curate(file.path, replace(file.curation, mods=record))
        return update.commit()


def current_file(snapshot: Snapshot, name: str) -> StoredFile:
    """By a name, an encoded path or an address."""
    path = snapshot.package.identity(name)
    if file := snapshot.file(path):
        return file
    fate = "was withdrawn from" if path in snapshot.package.withdrawn.paths else "is no longer in"
    raise UsageError(f"{display_path(path)} {fate} {snapshot.package.name}.")
