"""Checking that the entries of appraisal.toml fit together: no name twice, no unknown name, no cycle."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from crate_server.appraisal.model import Appraisal, Entity, Series, name_key, site_key
from crate_server.config.user_files import suggestion
from crate_server.errors import UsageError

MAX_DEPTH = 50
_Nested = TypeVar("_Nested", bound=Entity | Series)


def with_checked_references(appraisal: Appraisal, file: str) -> Appraisal:
    """The appraisal, with each subseries given its parent's package and its parent's name as that spells it."""
    entities = appraisal.entities
    _refuse_repeats(((name_key(entity.name), f"The entity {entity.name!r}") for entity in entities), file)
    _refuse_repeats(((domain.host, f"The domain {domain.host!r}") for domain in appraisal.domains), file)
    for subject, name in (
        *((f"the parent of the entity {entity.name!r}", entity.parent) for entity in entities),
        *((f"the entity of the series {series.name!r}", series.entity) for series in appraisal.series),
        *((f"the entity of the domain {domain.host!r}", domain.entity) for domain in appraisal.domains),
    ):
        if name and not appraisal.entity(name):
            raise _unknown(name, subject, [entity.name for entity in entities], file)
    for entity in entities:
        _ancestors(entity, lambda child: appraisal.entity(child.parent), file)
    _refuse_shared_sites(entities, file)
    series = tuple(_placed(one, appraisal.series, file) for one in appraisal.series)
    keys = ((f"{site_key(one.package)} {name_key(one.name)}", one) for one in series)
    _refuse_repeats(((key, f"The series {one.name!r} of {one.package}") for key, one in keys), file)
    return replace(appraisal, series=series)


def _placed(series: Series, known: Sequence[Series], file: str) -> Series:
    above = _ancestors(series, lambda child: _parent_series(child, known, file), file)
    if not (package := next(filter(None, (one.package for one in (series, *above))), None)):
        raise UsageError(f"The series {series.name!r} in {file} needs a package, or a parent that has one.")
    return replace(series, package=package, parent=above[0].name if above else None)


def _parent_series(series: Series, known: Sequence[Series], file: str) -> Series | None:
    if not series.parent:
        return None
    nearby = [one for one in known if not (one.package and series.package) or _share_package(one, series)]
    found = [one for one in nearby if name_key(one.name) == name_key(series.parent)]
    if not found:
        raise _unknown(series.parent, f"the parent of the series {series.name!r}", [one.name for one in nearby], file)
    if len(found) > 1:
        found = [one for one in found if one.package and series.package and _share_package(one, series)]
    if not found:
        raise UsageError(f"Several series in {file} are named {series.parent!r}; give {series.name!r} its package.")
    return found[0]


def _share_package(one: Series, other: Series) -> bool:
    return site_key(one.package) == site_key(other.package)


def _ancestors(start: _Nested, parent_of: Callable[[_Nested], _Nested | None], file: str) -> list[_Nested]:
    """The nearest first."""
    line = [start]
    while parent := parent_of(line[-1]):
        if parent in line:
            names = " > ".join(repr(one.name) for one in (*line[line.index(parent) :], parent))
            raise UsageError(f"The parents in {file} form a cycle: {names}; remove one of them.")
        if len(line) == MAX_DEPTH:
            raise UsageError(f"{start.name!r} in {file} is nested more than {MAX_DEPTH} deep.")
        line.append(parent)
    return line[1:]


def _refuse_repeats(labels: Iterable[tuple[str, str]], file: str) -> None:
    seen = set()
    for key, label in labels:
        if key in seen:
            raise UsageError(f"{label} is given twice in {file}; remove or rename one.")
        seen.add(key)


def _refuse_shared_sites(entities: Iterable[Entity], file: str) -> None:
    owners: dict[str, Entity] = {}
    for entity in entities:
        for site in entity.sites:
            if (other := owners.setdefault(site_key(site), entity)) is not entity:
                raise UsageError(f"Both {other.name!r} and {entity.name!r} have the site {site} in {file}; choose one.")


def _unknown(name: str, subject: str, known: Sequence[str], file: str) -> UsageError:
    cure = suggestion(name, known) if 0 < len(known) <= 20 else "add it, or correct the name."
    return UsageError(f"Unknown name {name!r} as {subject} in {file}; {cure}")
