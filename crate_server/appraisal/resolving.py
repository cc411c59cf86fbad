"""What appraisal.toml means for one package: its description, its series, and each file's curation."""

from dataclasses import replace
from functools import lru_cache

from crate_server.appraisal.inheritance import ResolvedDescription, description_in, own_metadata, resolve_site
from crate_server.appraisal.matching import SeriesMatcher
from crate_server.appraisal.model import Appraisal, Objects, Series
from crate_server.appraisal.records import RecordedSeries, series_xml
from crate_server.hub import Curation, Metadata, StoredFile, inherited_values, mods


class PackageAppraisal:
    """The rules that concern one package, whose primary MODS record is `record`."""

    def __init__(self, appraisal: Appraisal, name: str, site_url: str | None, record: str, defaults: Metadata) -> None:
        self._appraisal = appraisal
        self.record = record
        self.entity = appraisal.entity_of(name, site_url)
        self.site = resolve_site(record, appraisal, self.entity, defaults)
        self._defined = appraisal.series_of(name, site_url)
        self.matcher = SeriesMatcher(self._defined, name)
        self.series: dict[str, tuple[Series, RecordedSeries]] = {}
        """By name, each followed by its subseries."""
        self._add_series(None, self.site, "one")
        self._file_record = lru_cache(maxsize=64)(self._new_file_record)

    @property
    def says_anything(self) -> bool:
        return bool(self.entity or self.series)

    @property
    def changes_record(self) -> bool:
        is_marked = list(inherited_values(self.record)) == self.site.inherited("site", "")
        return not is_marked or set(description_in(self.record, "site", "").values) != set(self.site.values)

    def series_xml(self) -> bytes:
        return series_xml(self.series.values())

    def curation_of(self, file: StoredFile) -> Curation:
        """Raises SeriesTieError."""
        series = self.matcher.series_of(file)
        if series is None and file.curation.series is None:
            return file.curation
        name = series.name if series else None
        return replace(file.curation, series=name, mods=self._file_record(name, file.curation.mods))

    def _add_series(self, parent: str | None, above: ResolvedDescription, objects: Objects) -> None:
        for series in (series for series in self._defined if series.parent == parent):
            own = replace(series.metadata, title=series.metadata.title or series.name)
            entity = self._appraisal.entity(series.entity)
            description = above.below_entity(self._appraisal, entity).below("series", series.name, own)
            record = description.record("series", series.name)
            recorded = RecordedSeries(series.name, parent, series.objects or objects, record)
            self.series[series.name] = (series, recorded)
            self._add_series(series.name, description, recorded.objects)

    def _new_file_record(self, series: str | None, old: str | None) -> str | None:
        above = self.series[series][1].description if series else ResolvedDescription()
        return file_record(above, own_metadata(old, "file"), old)


def file_record(above: ResolvedDescription, own: Metadata, old: str | None) -> str | None:
    """A file's MODS with these values, and whatever else the `old` one has. None if it would be empty."""
    record = above.below("file", "", own).record("file", "", old)
    return None if mods.is_empty(record) else record
