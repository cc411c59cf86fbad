"""What a series would hold, before it is saved or applied."""

from dataclasses import dataclass, field
from typing import NamedTuple

from crate_server.appraisal.matching import SeriesMatcher
from crate_server.appraisal.model import Appraisal, Series
from crate_server.hub import Snapshot, StoredFile


class SeriesMatch(NamedTuple):
    """A file of a series. `subseries` is the innermost one that has it, and `tied_with` a rival."""

    file: StoredFile
    subseries: str | None = None
    tied_with: str | None = None


@dataclass
class SeriesPreview:
    """A series' totals, with its subseries'. `taken` counts, by name, what more specific series take from it."""

    files: int = 0
    size: int = 0
    ties: int = 0
    taken: dict[str, int] = field(default_factory=dict)
    matches: list[SeriesMatch] = field(default_factory=list)


def preview_series(appraisal: Appraisal, snapshot: Snapshot, series: Series, limit: int | None = None) -> SeriesPreview:
    """`series` is one of the appraisal's. `limit` bounds the matches that are listed, and ties come first."""
    name = snapshot.package.name
    known = appraisal.series_of(name, snapshot.head.site_url)
    matcher = SeriesMatcher(known, name)
    alone = SeriesMatcher(_with_ancestors(series, known), name)
    preview = SeriesPreview()
    tied: list[SeriesMatch] = []
    for file in snapshot.site_files():
        if alone.series_of(file) is not series:
            continue
        lines = matcher.lines(file)
        ours = next((line for line in lines if series in line), None)
        if ours is None:
            preview.taken[lines[0][-1].name] = preview.taken.get(lines[0][-1].name, 0) + 1
            continue
        rival = next((line[-1].name for line in lines if line is not ours), None)
        preview.files += 1
        preview.size += file.size
        preview.ties += rival is not None
        listed = tied if rival else preview.matches
        if limit is None or len(listed) < limit:
            listed.append(SeriesMatch(file, None if ours[-1] is series else ours[-1].name, rival))
    preview.matches = [*tied, *preview.matches][:limit]
    return preview


def _with_ancestors(series: Series, known: list[Series]) -> list[Series]:
    parent = next((one for one in known if one.name == series.parent), None)
    return [*(_with_ancestors(parent, known) if parent else ()), series]
