"""The list of a package's series, kept in the package so that it needs no appraisal.toml."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lxml import etree

from crate_server.appraisal.inheritance import ResolvedDescription, description_in
from crate_server.appraisal.model import Objects, Series
from crate_server.crate.xml_stream import parse_small
from crate_server.crate.xml_text import DECLARATION, attributes, element
from crate_server.hub import Metadata, Snapshot, layout, mods, profile, standalone_xml

SERIES_NAME = layout.SERIES_LIST
SERIES_TYPE = "application/vnd.crate-server.series+xml"


@dataclass(frozen=True)
class RecordedSeries:
    """A series as it was applied. `record` is its MODS, with all that it inherits."""

    name: str
    parent: str | None
    objects: Objects
    record: str

    @property
    def description(self) -> ResolvedDescription:
        return description_in(self.record, "series", self.name)

    @property
    def metadata(self) -> Metadata:
        return self.description.metadata


def recorded_series(snapshot: Snapshot) -> dict[str, RecordedSeries]:
    """By name, parents before their subseries."""
    attachment = snapshot.attachment(SERIES_NAME)
    if attachment is None or attachment.media_type != SERIES_TYPE:
        return {}
    found = map(_recorded, parse_small(b"".join(snapshot.package.read(attachment.stored))).iterchildren("{*}series"))
    return {series.name: series for series in found}


def with_subseries(recorded: Mapping[str, RecordedSeries], name: str) -> set[str]:
    names = {name}
    for series in recorded.values():
        if series.parent in names:
            names.add(series.name)
    return names


def series_xml(entries: Iterable[tuple[Series, RecordedSeries]]) -> bytes:
    lines = [f'{DECLARATION}<seriesList xmlns="{profile.APPRAISAL}">']
    for series, recorded in entries:
        lines.append(f"<series{attributes(name=recorded.name, parent=recorded.parent, objects=recorded.objects)}>")
        for name, values in (("path", series.paths), ("type", series.types), ("query", series.query)):
            lines += (element(name, value) for value in values)
        lines += (recorded.record, "</series>")
    return "\n".join([*lines, "</seriesList>\n"]).encode()


def _recorded(node: etree._Element) -> RecordedSeries:
    record = node.find(f"{{{profile.MODS}}}mods")
    objects: Objects = "each" if node.get("objects") == "each" else "one"
    xml = mods.EMPTY if record is None else standalone_xml(record)
    return RecordedSeries(node.get("name", ""), node.get("parent"), objects, xml)
