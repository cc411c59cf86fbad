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
    series = _placed_series(appraisal.series, file)
    keys = ((f"{site_key(one.package)} {name_key(one.name)}", one) for one in series)
    _refuse_repeats(((key, f"The series {one.name!r} of {one.package}") for key, one in keys), file)
    return replace(appraisal, series=series)


def _placed_series(known: Sequence[Series], file: str) -> tuple[Series, ...]:
    """First each one's package, since that tells apart the parents of one name."""
    named: dict[str, list[Series]] = {}
    for series in known:
        named.setdefault(name_key(series.name), []).append(series)

    def unknown_parent(child: Series, choices: Iterable[Series]) -> UsageError:
        subject = f"the parent of the series {child.name!r}"
        return _unknown(child.parent or "", subject, [one.name for one in choices if one is not child], file)

    def lender_of_package(child: Series) -> Series | None:
        if child.package:
            return None
        if not child.parent:
            raise UsageError(f"The series {child.name!r} in {file} needs a package, or a parent that has one.")
        if not (found := named.get(name_key(child.parent))):
            raise unknown_parent(child, known)
        if len(found) > 1:
            raise UsageError(f"Several series in {file} are named {child.parent!r}; give {child.name!r} its package.")
        return found[0]

    def parent_of(child: Series) -> Series | None:
        if not child.parent:
            return None
        package = site_key(child.package)
        if parent := by_key.get((package, name_key(child.parent))):
            return parent
        raise unknown_parent(child, (one for one in placed if site_key(one.package) == package))

    placed = [replace(one, package=[one, *_ancestors(one, lender_of_package, file)][-1].package) for one in known]
    by_key = {(site_key(one.package), name_key(one.name)): one for one in placed}
    return tuple(
        replace(one, parent=next((above.name for above in _ancestors(one, parent_of, file)), None)) for one in placed
    )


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
