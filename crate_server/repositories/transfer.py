"""Push and pull."""

from contextlib import suppress
from dataclasses import dataclass

from crate_server.errors import UsageError
from crate_server.hub import Hub, Source, package_name
from crate_server.repositories import deposits
from crate_server.repositories.interface import ClosedItemError, NoSuchItemError, Repository, UnusableItemError
from crate_server.repositories.items import ZIP_NAME
from crate_server.spokes import Imported, export_package, import_source
from crate_server.spokes.registry import load_spoke
from crate_server.storage.locks import lock_item


@dataclass(frozen=True)
class Pushed:
    """The result of a push. `identifier` is the repository's name for the item, and `objid` the METS's."""

    package: str
    snapshot: int
    repository: str
    identifier: str
    objid: str
    format: str


def push(
    hub: Hub,
    name: str,
    repository: Repository,
    *,
    identifier: str | None = None,
    new: bool = False,
    current_only: bool = False,
) -> Pushed:
    """Send a package to its item in the repository; the first push reserves one. Safe to repeat after any failure.

    `identifier` names an existing item to replace, and `new` asks for a further one.
    """
    if identifier is not None and new:
        raise UsageError("Give --id to replace an item or --new to make one, not both.")
    hub.existing_folder(name)
    load_spoke(repository.settings.format)
    with lock_item(hub.work_dir(name) / "pushes"):
        last = deposits.last_deposit(hub.package(name), repository)
        if identifier is not None:
            identifier = repository.identifier(identifier)
            if not last or last.identifier != identifier:
                # A mistyped identifier must fail before it gets into the METS, where it would stay for ever.
                with repository.scratch() as scratch, suppress(UnusableItemError):
                    repository.get(identifier, scratch)
            return _send(hub, name, repository, identifier, current_only)
        # An unfinished deposit is taken up even with `new`: it may be that same command, repeated.
        if last and not (new and last.is_finished):
            try:
                return _send(hub, name, repository, last.identifier, current_only)
            except (NoSuchItemError, ClosedItemError) as error:
                if not new:
                    raise type(error)(f"{str(error).rstrip('.')}; pass --new to deposit {name} again.") from None
        package = hub.package(name)
        reserved = repository.reserve(deposits.next_key(package, repository))
        deposits.record_begun(package, repository, reserved)
        return _send(hub, name, repository, reserved, current_only)


def pull(
    hub: Hub, repository: Repository, identifier: str, *, package: str | None = None, accept: bool = False
) -> list[Imported]:
    """Fetch an item and import it. A copy of one of the hub's packages is compared with what left."""
    identifier = repository.identifier(identifier)
    if package is not None:
        hub.package_folder(package)
    with repository.scratch() as scratch:
        return import_source(
            hub,
            repository.get(identifier, scratch),
            package=package,
            default_package=package_name(f"{repository.name}-{identifier}"),
            accept=accept,
            max_size=repository.settings.max_size,
            whence=f"the item {identifier} of the repository {repository.name}",
        )


def _send(hub: Hub, name: str, repository: Repository, identifier: str, current_only: bool) -> Pushed:
    objid = repository.objid(identifier)
    if hub.package(name).current.head.objid != objid:
        activity = f"The package took the identifier of its item in the repository {repository.name}."
        with hub.update(name, Source(activity, "METADATA_MODIFICATION")) as update:
            update.identify(objid)
            update.commit()
    with repository.scratch() as scratch:
        exported = export_package(hub, name, scratch / ZIP_NAME, repository.settings.format, current_only=current_only)
        repository.put(identifier, exported.destination)
    deposits.record_finished(hub.package(name), repository, identifier, exported.snapshot)
    return Pushed(name, exported.snapshot, repository.name, identifier, objid, exported.format)
