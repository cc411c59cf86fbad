"""`crate hub validate`."""

from pathlib import Path

import click

from crate_server.cli.console import counted, progress_bar, say, say_json, tell
from crate_server.cli.options import PATH, json_option
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Hub
from crate_server.hub.layout import MASTER, mets_name
from crate_server.hub.validation import Validation, validate, validate_and_record


@click.command("validate")
@click.argument("package", required=False)
@click.option("--record", is_flag=True, help="Keep the check in the package, as a fixity event.")
@click.option("--schemas", type=PATH, metavar="DIR", help="Also validate against the XML schemas in this folder.")
@click.option("--hub", "hub_dir", type=PATH, metavar="DIR", envvar="CRATE_HUB", help="The hub (or set CRATE_HUB).")
@json_option
def validate_command(
    package: str | None, record: bool, schemas: Path | None, hub_dir: Path | None, as_json: bool
) -> None:
    """Check a package's files, digests and METS.

    PACKAGE is a name in the hub or a package's folder. Without it, every package of the hub is checked.
    """
    hub = Hub(hub_dir) if hub_dir else None
    folders = _folders(hub, package)
    if record and not (
        hub and all(each.resolve() == (hub.folder / "packages" / each.name).resolve() for each in folders)
    ):
        raise UsageError("--record needs the hub's lock, so give the package by its name, with --hub.")
    results, unrecorded = [], False
    for folder in folders:
        result = None
        with progress_bar(f"Validating {folder.name}") as progress:
            try:
                if hub and record:
                    result = validate_and_record(hub, folder.name, schemas=schemas, progress=progress)
            except UsageError:
                raise
            except (CrateServerError, OSError) as error:
                tell(f"Error: The check of {folder.name} is not recorded. {error}")
                unrecorded = True
            results.append(result or validate(folder, schemas=schemas, progress=progress))
        if not as_json:
            _show(results[-1])
    if as_json:
        say_json([each.as_json() for each in results])
    elif not results:
        tell("The hub has no packages.")
    if unrecorded or not all(each.valid for each in results):
        raise SystemExit(1)


def _folders(hub: Hub | None, package: str | None) -> list[Path]:
    """A name in the hub wins over a folder of that name; `./NAME` is always the folder."""
    if package is not None and not (
        hub and "/" not in package and (hub.folder / "packages" / package / MASTER).exists()
    ):
        folder = Path(package)
        if any((folder / name).exists() for name in (MASTER, mets_name(0))):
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
    if any(each.rule in ("missing", "fixity") and each.location.startswith("content/") for each in result.problems):
        tell("If the site still has those bytes, `crate harvest --repair` restores them.")
