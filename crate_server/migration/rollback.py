"""Undoing a migration with a further snapshot."""

from dataclasses import dataclass

from crate_server.hub import Hub, Snapshot, Source
from crate_server.migration.rules import rule_named


@dataclass(frozen=True)
class Rollback:
    """How many derivatives were `removed`, or in a dry run would be. `snapshot` is None if nothing was stored."""

    package: str
    rule: str
    dry_run: bool
    snapshot: int | None
    removed: int


def roll_back(hub: Hub, name: str, rule: str, *, dry_run: bool = False) -> Rollback:
    """Remove all that a rule has made from the current snapshot, and discard what an interrupted run has kept.

    Earlier snapshots keep their derivatives. The rule need no longer be in hub.toml.
    """
    rule = rule.lower()
    if not (paths := _made_by(rule, hub.package(name).current)):
        rule_named(hub, rule)  # A mistyped name must not look like nothing to undo.
    if dry_run:
        return Rollback(name, rule, dry_run, None, len(paths))
    with hub.update(name, Source(f"Rolled back the migration by the rule {rule}.", "DELETION")) as update:
        assert update.parent is not None
        paths = _made_by(rule, update.parent)
        for path in paths:
            update.remove_derivative(path)
        snapshot = update.commit()
    return Rollback(name, rule, dry_run, snapshot.number if snapshot else None, len(paths))


def _made_by(rule: str, snapshot: Snapshot) -> list[str]:
    return [file.path for file in snapshot.derivatives() if file.migration and file.migration.rule == rule]
