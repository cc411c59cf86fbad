"""Dividing a series into the objects that an export or a push writes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

from lxml import etree
from lxml.builder import ElementMaker

from crate_server.appraisal.inheritance import file_description
from crate_server.appraisal.model import Objects, name_key
from crate_server.appraisal.records import RecordedSeries, recorded_series, with_subseries
from crate_server.config.user_files import suggestion
from crate_server.crate.xml_stream import parse_small
from crate_server.errors import UsageError
from crate_server.hub import (
    OPEN,
    AccessPolicy,
    Metadata,
    Part,
    Snapshot,
    StoredFile,
    mods,
    package_name,
    part_identifier,
    profile,
)
from crate_server.spokes.exporting.restrictions import Restrictions, front_page_warnings
from crate_server.spokes.interface import Spoke
from crate_server.webcontent.paths import display_path

_MAX_STEM = 60
_MODS = ElementMaker(namespace=profile.MODS)


class EmptySeriesError(UsageError):
    """The package has the series, and no file in it."""


@dataclass(frozen=True)
class SeriesObject:
    """One object of a series. `path` is its document's, or None if it is the whole series."""

    path: str | None
    part: Part

    @property
    def label(self) -> str:
        return f"the series {self.part.series}" if self.path is None else display_path(self.path)


class SeriesDivision:
    """A series of one snapshot with its subseries, as `objects`. The package alone says what belongs to it."""

    def __init__(self, snapshot: Snapshot, name: str, objects: str | None = None) -> None:
        if objects not in (None, *get_args(Objects)):
            raise UsageError(f'A series leaves as "one" object or as one for "each" document, not as {objects!r}.')
        self.snapshot = snapshot
        recorded = recorded_series(snapshot)
        series = _named(recorded, name, snapshot)
        self.name = series.name
        self.names = with_subseries(recorded, series.name)
        self.is_divided = (objects or series.objects) == "each"
        self.policy = AccessPolicy(snapshot.package)
        maker = ObjectMaker(snapshot, self.policy)
        if self.is_divided:
            self.objects = list(map(maker.document, _files_in(snapshot, self.names)))
        else:
            self.objects = list(filter(None, [maker.whole(self.name)]))
        if not self.objects:
            package = snapshot.package.name
            raise EmptySeriesError(
                f"The series {self.name!r} has no file in snapshot {snapshot.number} of {package}; "
                f"check its paths and types in appraisal.toml, then run `crate hub appraise {package}`."
            )

    @cached_property
    def restrictions(self) -> Restrictions:
        files = (file for one in self.objects for file in one.part.files)
        package = self.snapshot.package.name
        name = package if self.policy.of_package else f"the series {self.name}"
        return Restrictions(name, self.policy.of_package, self.policy.restricted(files))

    def inherited_warnings(self, spoke: Spoke) -> tuple[str, ...]:
        records = (mods.read_metadata(one.part.record) for one in self.objects)
        return front_page_warnings(self.snapshot, self.policy, spoke, records)


@dataclass(frozen=True)
class ObjectMaker:
    """Makes objects of a snapshot's files, under today's restrictions."""

    snapshot: Snapshot
    policy: AccessPolicy

    def whole(self, name: str) -> SeriesObject | None:
        snapshot = self.snapshot
        recorded = recorded_series(snapshot)
        files = list(_files_in(snapshot, with_subseries(recorded, name))) if name in recorded else []
        if not files:
            return None
        objid = part_identifier(snapshot.package, f"series {name_key(name)}")
        record = _with_source(recorded[name].record, snapshot, None, None)
        return SeriesObject(None, self._part(name, objid, name, record, files))

    def document(self, file: StoredFile, *, is_closed: bool | None = None) -> SeriesObject:
        """A repository shows the title of a closed item too, so a page that `is_closed` does not lend its own."""
        snapshot = self.snapshot
        description = file_description(snapshot, file)
        is_closed = bool(self.policy.of_file(file)) if is_closed is None else is_closed
        page_title = None if is_closed else snapshot.page(file).title
        name = display_path(file.path).rstrip("/").rpartition("/")[2] or snapshot.package.name
        record = description.record("file", "", file.curation.mods)
        record = mods.edited(record, Metadata(title=description.metadata.title or page_title or name))
        series = file.curation.series or ""
        record = _with_source(record, snapshot, series, file.url)
        objid = part_identifier(snapshot.package, f"file {file.path}")
        return SeriesObject(file.path, self._part(name, objid, series, record, [file]))

    def _part(self, label: str, objid: str, series: str, record: str, files: Sequence[StoredFile]) -> Part:
        snapshot = self.snapshot
        members = [*files, *(made for file in files for made in snapshot.derivatives(file.path))]
        stem = package_name(f"{snapshot.package.name[: _MAX_STEM // 2]}-{label}")[:_MAX_STEM]
        held = tuple(map(self._with_access, sorted(members, key=lambda file: file.path)))
        return Part(snapshot, f"{stem}-{objid[-12:]}", objid, series, record, held, self.policy.of_package)

    def _with_access(self, file: StoredFile) -> StoredFile:
        """What closes a file may lie outside the series, such as another with the same bytes."""
        access = self.policy.of_file(file)
        own = None if access == self.policy.of_package else access or OPEN
        return replace(file, curation=replace(file.curation, access=own))


def check_series_options(series: str | None, objects: str | None) -> None:
    if objects is not None and series is None:
        raise UsageError("--objects divides a series; name one with --series.")


def _named(recorded: dict[str, RecordedSeries], name: str, snapshot: Snapshot) -> RecordedSeries:
    for series in recorded.values():
        if name_key(series.name) == name_key(name):
            return series
    package = snapshot.package.name
    others = f"{suggestion(name, list(recorded))} If it is new," if recorded else "define it in appraisal.toml, and"
    raise UsageError(
        f"Snapshot {snapshot.number} of {package} has no series {name!r}; {others} run `crate hub appraise {package}`."
    )


def _files_in(snapshot: Snapshot, names: set[str]) -> Iterator[StoredFile]:
    return (file for file in snapshot.site_files() if file.curation.series in names)


def _with_source(xml: str, snapshot: Snapshot, series: str | None, url: str | None) -> str:
    """The record with the series that the object is in and the address that it was captured from."""
    record = parse_small(xml.encode())
    if series:
        record.append(_MODS.relatedItem(_MODS.titleInfo(_MODS.title(series)), type="series"))
    if url and record.find("{*}location/{*}url") is None:
        record.append(_MODS.location(_MODS.url(url)))
    if snapshot.head.site_url and record.find("{*}physicalDescription") is None:
        record.append(_MODS.physicalDescription(_MODS.digitalOrigin("born digital")))
    return etree.tostring(record, encoding="unicode")
