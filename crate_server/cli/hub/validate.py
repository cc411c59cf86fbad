"""`crate hub validate`."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click

from crate_server.cli.console import progress_bar, say, say_json, tell
from crate_server.cli.options import PATH, json_option
from crate_server.config.sizes import counted
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Hub, layout
from crate_server.hub.validation import Validation, validate, validate_and_record

_Check = tuple[Validation | None, str | None]
"""What was found, and what went wrong with the check itself."""


@click.command("validate")
@click.argument("package", required=False)
@click.option("--record", is_flag=True, help="Keep the check in the package, as a fixity event.")
@click.option("--schemas", type=PATH, metavar="DIR", help="Also validate against the XML schemas in this folder.")
@click.option("--hub", "hub_dir", type=PATH, metavar="DIR", envvar="CRATE_HUB", help="The hub (or set CRATE_HUB).")
@click.option("--scheduler", metavar="ADDRESS", help="Check the packages on this dask.distributed cluster.")
@json_option
def validate_command(
    package: str | None, record: bool, schemas: Path | None, hub_dir: Path | None, scheduler: str | None, as_json: bool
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
    hub_folder = hub.folder if hub and record else None
    checks = (
        _on_cluster(scheduler, folders, hub_folder, schemas) if scheduler else _locally(folders, hub_folder, schemas)
    )
    for result, error in checks:
        if error:
            tell(f"Error: {error}")
            failed = True
        if result:
            results.append(result)
            if not as_json:
                _show(result)
    if as_json:
        say_json([result.as_json() for result in results])
    elif not folders:
        tell("The hub has no packages.")
    if failed or not all(result.valid for result in results):
        raise SystemExit(1)


def _check(
    folder: Path,
    recording_hub: Path | None,
    schemas: Path | None,
    progress: Callable[[int, int | None], None] | None = None,
) -> _Check:
    error = None
    try:
        if recording_hub:
            return validate_and_record(Hub(recording_hub), folder.name, schemas=schemas, progress=progress), None
    except UsageError:
        raise
    except (CrateServerError, OSError) as cause:
        error = f"The check of {folder.name} is not recorded. {cause}"
    return validate(folder, schemas=schemas, progress=progress), error


def _locally(folders: list[Path], recording_hub: Path | None, schemas: Path | None) -> Iterator[_Check]:
    for folder in folders:
        with progress_bar(f"Validating {folder.name}") as progress:
            check = _check(folder, recording_hub, schemas, progress)
        yield check


def _on_cluster(
    address: str, folders: list[Path], recording_hub: Path | None, schemas: Path | None
) -> Iterator[_Check]:
    from crate_server.harvesting.workers import cluster_workers, failure_message, in_shared_folder

    with cluster_workers(address) as workers:
        futures = []
        for folder in map(Path.absolute, folders):
            job = partial(_check, folder, recording_hub, schemas and schemas.absolute())
            futures.append(workers.submit(partial(in_shared_folder, folder, job)))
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
    return [hub.existing_folder(name) for name in (hub.names() if package is None else [package])]


def _show(result: Validation) -> None:
    for problem in result.problems:
        say(f"{result.package}: {problem}")
    say(result.summary)
    if result.uncommitted:
        tell(f"An unfinished run has left {counted(result.uncommitted, 'uncommitted file')}; that is not damage.")
    damaged = (problem.location for problem in result.problems if problem.rule in ("missing", "fixity"))
    if any(location.startswith("content/") for location in damaged):
        tell("If the site still has those bytes, `crate harvest --repair` restores them.")
