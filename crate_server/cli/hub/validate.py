"""`crate hub validate`."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import click

from crate_server.cli.console import progress_bar, say, say_json, tell
from crate_server.cli.options import PATH, json_option
from crate_server.config.progress import Progress
from crate_server.config.sizes import counted
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Hub, PackageBusyError, layout
from crate_server.hub.validation import Problem, Validation, validate, validate_and_record

_Check = tuple[Validation | None, str | None]
"""What was found, and what went wrong with the check itself."""


@click.command("validate")
@click.argument("package", required=False)
@click.option("--record", is_flag=True, help="Keep the check in the package, as a fixity event.")
@click.option("--schemas", type=PATH, metavar="DIR", help="Also validate against the XML schemas in this folder.")
@click.option("--signers", type=PATH, metavar="FILE", help="Require signatures by a key in this allowed-signers file.")
@click.option("--replica", metavar="REPLICA", help="Check this replica against the hub, in place of the hub itself.")
@click.option("--hub", "hub_dir", type=PATH, metavar="DIR", envvar="CRATE_HUB", help="The hub (or set CRATE_HUB).")
@click.option("--scheduler", metavar="ADDRESS", help="Check the packages on this dask.distributed cluster.")
@json_option
def validate_command(
    package: str | None,
    record: bool,
    schemas: Path | None,
    signers: Path | None,
    replica: str | None,
    hub_dir: Path | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Check a package's files, digests and METS.

    PACKAGE is a name in the hub or a package's folder. Without it, every package of the hub is checked.
    """
    hub = Hub(hub_dir) if hub_dir else None
    folders = _folders(hub, package)
    if record and not (
        hub and all(path.resolve() == (hub.folder / "packages" / path.name).resolve() for path in folders)
    ):
        raise UsageError("--record needs the hub's lock, so give the package by its name, with --hub.")
    results = []
    failed = False
    check = partial(_check, recording_hub=hub.folder if hub and record else None, waits_for_lock=bool(scheduler))
    check = partial(check, schemas=schemas and schemas.absolute(), signers=signers and signers.absolute())
    if replica is not None:
        if not hub or record or schemas or signers or scheduler or (package and package not in hub):
            raise UsageError("--replica takes only a package's name, --hub and --json.")
        check = partial(_audit, hub=hub, replica=replica)
    checks = _on_cluster(scheduler, folders, check) if scheduler else _locally(folders, check)
    if hub and package is None and replica is None:
        checks = chain(checks, map(_misnamed, hub.misnamed_folders()))
    for result, error in checks:
        if error:
            tell(f"Error: {error}")
            failed = True
        if result:
            results.append(result)
            if not as_json:
                _show(result, replica)
    if as_json:
        say_json([result.as_json() for result in results])
    elif not (folders or results):
        tell("The hub has no packages.")
    if failed or not all(result.valid for result in results):
        raise SystemExit(1)


def _check(
    folder: Path,
    progress: Progress | None = None,
    *,
    recording_hub: Path | None,
    waits_for_lock: bool,
    **options: Path | None,
) -> _Check:
    error = None
    try:
        if recording_hub:
            return validate_and_record(Hub(recording_hub), folder.name, progress=progress, **options), None
    except UsageError:
        raise
    except (CrateServerError, OSError) as cause:
        if waits_for_lock and isinstance(cause, PackageBusyError):
            raise  # The cluster retries it.
        error = f"The check of {folder.name} is not recorded. {cause}"
    return validate(folder, progress=progress, **options), error


def _audit(folder: Path, progress: Progress | None, *, hub: Hub, replica: str) -> _Check:
    from crate_server.repositories.replicas.audit import audit_replica

    try:
        return audit_replica(hub, folder.name, replica, progress=progress), None
    except UsageError:
        raise
    except CrateServerError as error:
        return None, f"The replica of {folder.name} was not checked. {error}"


def _misnamed(folder: Path) -> _Check:
    problem = Problem(
        "package-name", ".", "no command finds it; rename it with ASCII letters, digits, dots and hyphens"
    )
    return Validation(folder.name, (problem,), 0, 0, 0, 0, False), None


def _locally(folders: list[Path], check: Callable[..., _Check]) -> Iterator[_Check]:
    for folder in folders:
        with progress_bar(f"Validating {folder.name}") as progress:
            outcome = check(folder, progress)
        yield outcome


def _on_cluster(address: str, folders: list[Path], check: Callable[..., _Check]) -> Iterator[_Check]:
    from crate_server.harvesting.workers import cluster_workers, failure_message, in_shared_folder

    with cluster_workers(address) as workers:
        futures = []
        for folder in map(Path.absolute, folders):
            shared = folder if folder.exists() else folder.parent
            futures.append(workers.submit(partial(in_shared_folder, shared, partial(check, folder))))
        for folder, future in zip(folders, futures, strict=True):
            try:
                yield future.result()
            except UsageError:
                raise
            except Exception as error:  # If one package fails, the others are still reported.
                yield None, f"{folder.name} was not checked. {failure_message(error)}"


def _folders(hub: Hub | None, package: str | None) -> list[Path]:
    """A name in the hub wins over a folder of that name; `./NAME` is always the folder."""
    if package is not None and not (
        hub and "/" not in package and (hub.folder / "packages" / package / layout.MASTER).exists()
    ):
        folder = Path(package)
        if any((folder / name).exists() for name in (layout.MASTER, layout.mets_name(0))):
            return [folder]
        if hub is None or "/" in package:
            raise UsageError(f"{package} is not a package's folder; name one, or give a package's name with --hub.")
    if hub is None:
        raise UsageError("Give a package's folder, or a hub with --hub (or CRATE_HUB).")
    lost = hub.lost_names()
    names = sorted([*hub.names(), *lost]) if package is None else [package]
    return [hub.package_folder(name) if name in lost else hub.existing_folder(name) for name in names]


def _show(result: Validation, replica: str | None) -> None:
    for problem in result.problems:
        say(f"{result.package}: {problem}")
    say(result.summary if replica is None else f"In {replica}, {result.summary}")
    if result.uncommitted:
        tell(f"An unfinished run has left {counted(result.uncommitted, 'uncommitted file')}; that is not damage.")
    rules = {problem.rule for problem in result.problems}
    if replica is not None:
        if rules - {"replica-history"}:
            tell(f"`crate hub replicate --to {replica}` sends what is missing or wrong.")
        return
    if rules & {"lost-package", "rolled-back", "lost-record"}:
        tell(f"If that was meant, say so with `crate hub forget {result.package}`.")
    if rules - {"signed", "stray", "package-name", "schema"}:
        tell("`crate hub repair` rebuilds a master, and with --from restores files from a copy.")
    damaged = (problem.location for problem in result.problems if problem.rule in ("missing", "fixity"))
    if any(location.startswith("content/") for location in damaged):
        tell("If the site still has those bytes, `crate harvest --repair` restores them.")
