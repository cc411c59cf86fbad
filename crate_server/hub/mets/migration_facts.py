"""How a derivative was made, as the significant properties of its object."""

from collections.abc import Iterator, Sequence

from crate_server.hub.model import Migration

_PREFIX = "migration."
_SOFTWARE = "software."
_SETTING = "setting."


def migration_properties(migration: Migration) -> Iterator[tuple[str, object]]:
    pairs = [
        ("rule", migration.rule),
        ("time", migration.time),
        ("agency", migration.agency),
        ("checked", "true" if migration.checks else "false"),
        *((_SOFTWARE + name, version) for name, version in migration.software),
        *((_SETTING + name, value) for name, value in migration.settings),
        *(("check", check) for check in migration.checks),
        *(("note", note) for note in migration.notes),
    ]
    return ((_PREFIX + name, value) for name, value in pairs)


def read_migration(properties: Sequence[tuple[str, str]]) -> Migration | None:
    if not (pairs := _below(_PREFIX, properties)):
        return None
    stated = dict(pairs)
    checks = tuple(value for name, value in pairs if name == "check")
    notes = tuple(value for name, value in pairs if name == "note")
    if stated["checked"] != ("true" if checks else "false"):
        raise ValueError("whether it was checked does not agree with its checks")
    software = _below(_SOFTWARE, pairs)
    settings = _below(_SETTING, pairs)
    return Migration(stated["rule"], stated["time"], software, settings, checks, notes, stated.get("agency"))


def _below(prefix: str, pairs: Sequence[tuple[str, str]]) -> tuple[tuple[str, str], ...]:
    return tuple((name.removeprefix(prefix), value) for name, value in pairs if name.startswith(prefix))
