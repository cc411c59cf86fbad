"""`crate hub migrate`."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from functools import partial
from pathlib import Path

import click

from crate_server.cli.console import PARTLY_FAILED, progress_bar, say, say_json, tell
from crate_server.cli.options import hub_option, json_option
from crate_server.config.sizes import counted, format_size
from crate_server.errors import CrateServerError, UsageError
from crate_server.harvesting.workers import cluster_workers, failure_message, in_shared_folder
from crate_server.hub import SETTINGS_NAME, Hub
from crate_server.migration.rollback import Rollback, roll_back
from crate_server.migration.rules import rule_named
from crate_server.migration.run import MigrationResult, migrate
from crate_server.webcontent.paths import display_path

_SHOWN = 20
_Job = Callable[..., MigrationResult | Rollback]
_Outcome = MigrationResult | Rollback | str
"""A package's result, or the reason why it has none."""


@click.command("migrate")
@click.argument("names", metavar="PACKAGE...", nargs=-1)
@click.option("--rule", required=True, metavar="NAME", help="tiff-to-jp2, jpeg-to-tiff, or a rule in hub.toml.")
@click.option("--all", "every_package", is_flag=True, help="Every package of the hub.")
@click.option("--dry-run", is_flag=True, help="Convert and check the files, but store nothing.")
@click.option("--limit", type=click.IntRange(min=1), metavar="N", help="Take only the first N files of a package.")
@click.option("--rollback", is_flag=True, help="Remove the rule's derivatives, with a further snapshot.")
@click.option(
    "--jobs", type=click.IntRange(min=1), metavar="N", help="Files to convert at once; by default one a core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Give each package to a worker of this dask cluster.")
@hub_option
@json_option
def migrate_command(
    names: tuple[str, ...],
    rule: str,
    every_package: bool,
    dry_run: bool,
    limit: int | None,
    rollback: bool,
    jobs: int | None,
    scheduler: str | None,
    hub_dir: Path,
    as_json: bool,
) -> None:
    """Convert the files of one format, and keep each result beside its original."""
    if bool(names) == every_package:
        raise click.UsageError("Name one or more packages, or give --all.")
    if rollback and limit:
        raise click.UsageError("--rollback removes all of a rule's derivatives, so it takes no --limit.")
    hub = Hub(hub_dir)
    is_single = len(names) == 1
    packages = list(dict.fromkeys(names)) or hub.names()
    for name in packages:
        hub.existing_folder(name)
    job: _Job = partial(roll_back, hub, rule=rule, dry_run=dry_run)
    if not rollback:
        rule_named(hub, rule)
        job = partial(migrate, hub, rule=rule, dry_run=dry_run, limit=limit, jobs=jobs)
    outcomes: dict[str, _Outcome] = {}
    for name, outcome in _on_cluster(job, hub, packages, scheduler) if scheduler else _here(job, packages, rollback):
        if is_single and isinstance(outcome, str):
            raise CrateServerError(outcome)
        outcomes[name] = outcome
        _report(name, outcome, as_json)
    if as_json:
        results = [_as_json(name, outcomes[name]) for name in packages]
        say_json(results[0] if is_single else results)
    errors = sum(isinstance(outcome, str) for outcome in outcomes.values())
    if errors or any(isinstance(outcome, MigrationResult) and outcome.failures for outcome in outcomes.values()):
        sys.exit(1 if errors == len(packages) else PARTLY_FAILED)


def _here(job: _Job, names: Sequence[str], is_rollback: bool) -> Iterator[tuple[str, _Outcome]]:
    for name in names:
        outcome: _Outcome
        try:
            if is_rollback:
                outcome = job(name)
            else:
                with progress_bar(f"Migrating {name}") as progress:
                    outcome = job(name, progress=progress)
        except UsageError:
            raise  # It would be the same for every package.
        except CrateServerError as error:
            outcome = str(error)
        yield name, outcome


def _on_cluster(job: _Job, hub: Hub, names: Sequence[str], scheduler: str) -> Iterator[tuple[str, _Outcome]]:
    with cluster_workers(scheduler) as workers, progress_bar("Packages") as progress:
        shared = partial(in_shared_folder, hub.folder / SETTINGS_NAME)
        futures = {workers.submit(partial(shared, partial(job, name))): name for name in names}
        progress(0, len(names))
        for done, future in enumerate(as_completed(futures), 1):
            outcome: _Outcome
            try:
                outcome = future.result()
            except Exception as error:  # One package's failure must not stop the others.
                outcome = failure_message(error)
            progress(done, len(names))
            yield futures[future], outcome


def _as_json(name: str, outcome: _Outcome) -> dict[str, object]:
    return {"package": name, "error": outcome} if isinstance(outcome, str) else {**vars(outcome), "error": None}


def _report(name: str, outcome: _Outcome, as_json: bool) -> None:
    if isinstance(outcome, str):
        tell(f"Error: {name}: {outcome}")
        return
    for warning in _warnings(outcome) if isinstance(outcome, MigrationResult) else ():
        tell(f"Warning: {warning}")
    if not as_json:
        for line in _summary(outcome) if isinstance(outcome, MigrationResult) else [_rollback_summary(outcome)]:
            say(line)


def _warnings(result: MigrationResult) -> Iterator[str]:
    # A dry run has no log to refer to.
    shown = list(result.failures.items())[: _SHOWN if result.log else None]
    for path, reason in shown:
        yield f"{display_path(path)} was not migrated: {reason}"
    if hidden := len(result.failures) - len(shown):
        yield f"{hidden:,} more failed; see {result.log}"
    if result.unchecked:
        yield f"The rule {result.rule} has no check or compare, so its results are marked as unchecked."
    if result.outdated:
        made = counted(result.outdated, "derivative")
        yield f"The rule made {made} of {result.package} with other commands; --rollback lets it make them again."


def _summary(result: MigrationResult) -> Iterator[str]:
    if not result.selected:
        yield f"{result.package} has no file for the rule {result.rule}."
        return
    done = "Would migrate" if result.dry_run else "Migrated"
    sizes = f" ({format_size(result.original_bytes)} to {format_size(result.derivative_bytes)})"
    others = {
        "taken over from an interrupted run": result.resumed,
        "unchecked": result.unchecked,
        "failed": len(result.failures),
        "migrated before": result.already,
        "left because the derivative was withdrawn": result.withdrawn,
        "left by --limit": result.remaining,
    }
    rest = ", ".join(f"{count:,} {what}" for what, count in others.items() if count)
    stored = "Nothing was stored." if result.snapshot is None else f"Stored as snapshot {result.snapshot}."
    files = f"{result.migrated:,} of {counted(result.selected, 'file')} of {result.package} by {result.rule}"
    yield f"{done} {files}{sizes if result.migrated else ''}{rest and '; ' + rest}. {stored}"
    for note, count in result.notes.most_common(_SHOWN):
        yield f"  {counted(count, 'file')}: {note}"
    if len(result.notes) > _SHOWN:
        yield f"  and {counted(len(result.notes) - _SHOWN, 'other note')}; --json shows them all"
    if result.failures and result.log:
        yield f"The failures are in {result.log}"


def _rollback_summary(result: Rollback) -> str:
    if not result.removed:
        return f"{result.package} has no derivative by the rule {result.rule}."
    what = f"{counted(result.removed, 'derivative')} by {result.rule} from {result.package}"
    return f"Would remove {what}." if result.dry_run else f"Removed {what}. Stored as snapshot {result.snapshot}."
