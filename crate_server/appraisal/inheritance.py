"""Inheriting descriptive metadata, from parent entity through entity, site, series and subseries to a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from crate_server.appraisal.model import Appraisal, Entity
from crate_server.hub import Metadata, Snapshot, SourcedValue, StoredFile, inherited_values, mods, with_inherited

FIELDS = ("title", "description", "creators", "rights", "subjects", "language")
_LISTS = ("creators", "subjects")
_REPLACED = ("description", "creators", "rights", "language")


@dataclass(frozen=True)
class ResolvedDescription:
    """The descriptive values of a site, a series or a file, each with where it came from."""

    values: tuple[SourcedValue, ...] = ()

    @property
    def metadata(self) -> Metadata:
        return _metadata(self.values)

    def below(self, level: str, source: str, own: Metadata) -> "ResolvedDescription":
        """The description of something within this. Its own values replace those above, but subjects add up."""
        added = list(_values(own, level, source))
        replaced = {"title"} | {value.field for value in added if value.field in _REPLACED}
        repeated = {(value.field, value.value) for value in added}
        kept = (old for old in self.values if old.field not in replaced and (old.field, old.value) not in repeated)
        return ResolvedDescription(tuple(sorted((*kept, *added), key=lambda value: FIELDS.index(value.field))))

    def below_entity(self, appraisal: Appraisal, entity: Entity | None) -> "ResolvedDescription":
        description = self
        for one in appraisal.ancestry(entity):
            own = replace(one.metadata, creators=one.metadata.creators or (one.name,))
            description = description.below("entity", one.name, own)
        return description

    def inherited(self, level: str, source: str) -> list[SourcedValue]:
        return [value for value in self.values if (value.level, value.source) != (level, source)]

    def record(self, level: str, source: str, base: str | None = None) -> str:
        """As MODS, keeping what `base` has beyond these fields."""
        xml = base or mods.EMPTY
        return with_inherited(mods.edited(xml, self.edit_of(xml)), self.inherited(level, source))

    def edit_of(self, xml: str) -> Metadata:
        """The edit that gives a record these values. It names only the fields that differ."""
        held = description_in(xml, "", "").metadata
        differing: dict[str, Any] = {
            field: "" if value is None else value
            for field, value in vars(self.metadata).items()
            if value != getattr(held, field)
        }
        return Metadata(**differing)


@lru_cache(maxsize=256)
def description_in(xml: str, level: str, source: str) -> ResolvedDescription:
    """What a MODS record says. A value that was edited since it was inherited is the record's own."""
    marks = {(mark.field, mark.value): mark for mark in inherited_values(xml)}
    values = _values(mods.read_metadata(xml), level, source)
    return ResolvedDescription(tuple(marks.get((value.field, value.value), value) for value in values))


def own_metadata(xml: str | None, level: str) -> Metadata:
    values = description_in(xml, level, "").values if xml else ()
    return _metadata([value for value in values if value.level == level])


def site_description(snapshot: Snapshot) -> ResolvedDescription:
    return description_in(snapshot.head.mods.xml, "site", "")


def file_description(snapshot: Snapshot, file: StoredFile) -> ResolvedDescription:
    """From the package alone. The record of a file in a series has its inherited values written out.

    A derivative is the same work as its original, and has that one's values unless it was given others.
    """
    if file.is_derivative and file.derived_from and (original := snapshot.file(file.derived_from.path)):
        above = file_description(snapshot, original)
        lent = (one._replace(level="original") if one.level == "file" else one for one in above.values)
        return ResolvedDescription(tuple(lent)).below("file", "", own_metadata(file.curation.mods, "file"))
    if file.curation.series and file.curation.mods:
        return description_in(file.curation.mods, "file", "")
    return site_description(snapshot).below("file", "", own_metadata(file.curation.mods, "file"))


def resolve_site(xml: str, appraisal: Appraisal, entity: Entity | None, defaults: Metadata) -> ResolvedDescription:
    """A package's record, with what its entity now says. The hub's defaults yield to an entity."""
    own = own_metadata(xml, "site")
    marked = {mark.field for mark in inherited_values(xml)}
    fallbacks: dict[str, Any] = {}
    for field in _REPLACED:
        value = getattr(own, field)
        if (value and value == getattr(defaults, field)) or (not value and field in marked):
            fallbacks[field] = getattr(defaults, field)
    above = ResolvedDescription().below("site", "", Metadata(**fallbacks)).below_entity(appraisal, entity)
    return above.below("site", "", replace(own, **dict.fromkeys(fallbacks)))


def origin_in_words(value: SourcedValue) -> str:
    return f"the {value.level} {value.source}".rstrip()


def _values(metadata: Metadata, level: str, source: str) -> Iterator[SourcedValue]:
    for field in FIELDS:
        held = getattr(metadata, field)
        for value in dict.fromkeys(filter(None, (held or ()) if field in _LISTS else [held])):
            yield SourcedValue(field, value, level, source)


def _metadata(values: Iterable[SourcedValue]) -> Metadata:
    fields: dict[str, Any] = dict.fromkeys(_LISTS, ())
    for field, value, _, _ in values:
        fields[field] = (*fields[field], value) if field in _LISTS else value
    return Metadata(**fields)
