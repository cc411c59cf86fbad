"""Describing converted files, and putting them into an update as derivatives."""

import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass

from crate_server.analysis import Analyser, Changed, Subject
from crate_server.config.terminal import printable
from crate_server.crate import Description, Expression
from crate_server.crate.spool import SpooledContent
from crate_server.crate.times import timestamp
from crate_server.hub import Migration, StoredFile, UnusableCrateError, Update, migration_description
from crate_server.migration.conversion import Converted
from crate_server.migration.pool import Conversion
from crate_server.migration.rules import Rule


@dataclass(frozen=True)
class _Derivative(Subject):
    """A converted file on its way into the package."""

    original: StoredFile
    converted: Converted


def store(update: Update, analyser: Analyser, rule: Rule, batch: Iterable[Conversion]) -> dict[str, str]:
    """Add those that succeeded. Returns the reason for each that cannot be stored, by its original's path."""
    derivatives = [
        _Derivative(made.file, conversion.folder, made.media_type, conversion.sha256, conversion.original, made)
        for conversion in batch
        if (made := conversion.converted)
    ]
    refused = {}
    with closing(analyser.describe_ahead(derivatives)) as described:
        for derivative, found in described:
            path = derivative.original.path
            try:
                if isinstance(found, Changed):
                    refused[path] = "the result was changed after its check"
                elif not _add(update, rule, derivative, found):
                    refused[path] = "the result has the name or the bytes of a withdrawn file"
            except UnusableCrateError as error:
                refused[path] = f"the result cannot be stored, as {error}"
    return refused


def _add(update: Update, rule: Rule, derivative: _Derivative, found: Sequence[Description]) -> bool:
    converted = derivative.converted
    migration = Migration(
        rule.name,
        timestamp(),
        software=storable_pairs(converted.software),
        settings=storable_pairs(converted.settings),
        checks=tuple(map(_storable, converted.checks)),
        notes=tuple(map(_storable, converted.notes)),
        agency=rule.agency and _storable(rule.agency),
    )
    spooled = converted.file.rename(update.spool_dir / f"derivative-{os.urandom(8).hex()}")
    content = Expression(converted.media_type, SpooledContent(spooled), spooled.stat().st_size, derivative.sha256)
    descriptions = (migration_description(derivative.original, migration, converted.change_history), *found)
    return update.add_derivative(derivative.original, migration, converted.extension, content, descriptions)


def storable_pairs(pairs: Iterable[tuple[str, str]]) -> tuple[tuple[str, str], ...]:
    return tuple((_storable(name), _storable(value)) for name, value in pairs)


def _storable(text: str) -> str:
    """Tools and files have a say in these texts, and the METS must give them back unchanged."""
    return printable(text.replace("\n", " "))
