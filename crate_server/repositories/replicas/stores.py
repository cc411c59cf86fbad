"""The places that hold a replica. Each has the layout of a hub: packages/NAME/… below its root."""

import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

from crate_server.crate import FileContent
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import SETTINGS_NAME, Hub, Stored, finish_withdrawals, layout
from crate_server.repositories.replicas.settings import ReplicaSettings
from crate_server.storage import durable

CONNECT_TIMEOUT = 20
READ_TIMEOUT = 300
_BLOCK = 8 * 2**20


class Store(Protocol):
    """Files by their names below the replica's root. A store that fails as a whole raises CrateServerError."""

    def names(self, folder: str) -> list[str]:
        """Of the files and folders directly in a folder; none if it is not there."""

    def read(self, name: str) -> Iterator[bytes]:
        """Raises OSError for a file that is missing or cannot be read."""

    def put(self, name: str, source: Path) -> None:
        """Call while `writing`. The name never shows part of the file."""

    def delete(self, name: str) -> None:
        """If it is there."""

    def flush(self, package: str) -> None:
        """Make all that was put outlast a power cut."""

    def writing(self, package: str) -> AbstractContextManager[None]:
        """Keep other writers from a package, if the store can."""

    def finish_withdrawals(self, package: str) -> None:
        """Destroy any traces of withdrawn files that the store keeps outside the package."""


class FolderStore:
    """A folder, which is a hub in its own right."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._unfinished = root

    def names(self, folder: str) -> list[str]:
        with suppress(FileNotFoundError):
            return sorted(os.listdir(self._root / folder))
        return []

    def read(self, name: str) -> Iterator[bytes]:
        return FileContent(self._root / name).chunks()

    def put(self, name: str, source: Path) -> None:
        target = self._root / name
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, self._unfinished)
        if target.name == layout.MASTER:
            durable.flush(self._unfinished)
        os.replace(self._unfinished, target)

    def delete(self, name: str) -> None:
        (self._root / name).unlink(missing_ok=True)

    def flush(self, package: str) -> None:
        durable.flush_trees(self._root / layout.PACKAGES, [package])

    @contextmanager
    def writing(self, package: str) -> Iterator[None]:
        if not self._root.parent.is_dir():
            raise UsageError(f"There is no folder {self._root.parent} for the replica; is its disk mounted?")
        names = set(self.names("")) - {"lost+found", ".DS_Store"}
        if names and not names & {SETTINGS_NAME, layout.PACKAGES}:
            raise UsageError(f"{self._root} holds other files and is no hub; name a new folder for the replica.")
        hub = Hub(self._root)
        with hub.lock_unchecked(package):
            # A fixed name, so that the next run deletes what a killed one left.
            self._unfinished = hub.work_dir(package) / "replicating"
            self._unfinished.unlink(missing_ok=True)
            yield
            with suppress(CrateServerError):
                hub.package(package).remember()

    def finish_withdrawals(self, package: str) -> None:
        with suppress(CrateServerError):  # A first replication that was killed has left no master.
            finish_withdrawals(Hub(self._root).package(package))


class S3Store:
    """A prefix in a bucket, through fsspec. S3 has no locks, so only one hub may write to it."""

    def __init__(self, settings: ReplicaSettings) -> None:
        try:
            s3fs: Any = import_module("s3fs")
        except ImportError:
            raise UsageError("An s3:// replica needs s3fs; install it with `pip install 'crate-server[s3]'`.") from None
        self._address = settings.to
        self._files = s3fs.S3FileSystem(
            key=_secret(settings.key_env),
            secret=_secret(settings.secret_env),
            endpoint_url=settings.endpoint_url,
            client_kwargs={"region_name": settings.region} if settings.region else {},
            config_kwargs={"connect_timeout": CONNECT_TIMEOUT, "read_timeout": READ_TIMEOUT},
            use_listings_cache=False,
            skip_instance_cache=True,
        )

    def names(self, folder: str) -> list[str]:
        with suppress(FileNotFoundError), self._reporting():
            listed = self._files.ls(f"{self._address}/{folder}".rstrip("/"), detail=False)
            return sorted(name.rstrip("/").rpartition("/")[2] for name in listed)
        return []

    def read(self, name: str) -> Iterator[bytes]:
        with self._reporting(), self._files.open(f"{self._address}/{name}", cache_type="none") as file:
            while block := file.read(_BLOCK):
                yield block

    def put(self, name: str, source: Path) -> None:
        try:
            with self._reporting():
                self._files.put_file(str(source), f"{self._address}/{name}", chunksize=_BLOCK * 4, max_concurrency=2)
        except FileNotFoundError as error:
            raise CrateServerError(f"Cannot write to {self._address}: {error}.") from None

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError), self._reporting():
            self._files.rm_file(f"{self._address}/{name}")

    def flush(self, package: str) -> None:
        """An object is durable once it is put."""

    def writing(self, package: str) -> AbstractContextManager[None]:
        return nullcontext()

    def finish_withdrawals(self, package: str) -> None:
        """It keeps none."""

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Only a missing object may pass for a missing file. Anything else says nothing of the replica's state."""
        try:
            yield
        except FileNotFoundError:
            raise
        except Exception as error:  # botocore's and aiohttp's have no common base.
            raise CrateServerError(f"Cannot use {self._address}: {str(error).rstrip('.')[:300]}.") from None


class StoredCopy:
    """One package in a store."""

    def __init__(self, store: Store, package: str, label: str) -> None:
        self.label = label
        self._store = store
        self._prefix = f"{layout.PACKAGES}/{package}"

    def names(self, folder: str = "") -> list[str]:
        return self._store.names(f"{self._prefix}/{folder}")

    def records(self) -> list[str]:
        names = (f"{part}/{name}" for part in (layout.EVENTS, layout.SIGNATURES) for name in self.names(part))
        return list(filter(layout.record_digest, names))

    def read(self, location: str) -> Iterator[bytes]:
        return self._store.read(f"{self._prefix}/{location}")

    def look_alikes(self, stored: Stored) -> Iterable[Iterable[bytes]]:
        return ()

    def measure(self, location: str) -> Stored | None:
        """None if it is missing or cannot be read."""
        digest = hashlib.sha256()
        size = 0
        with suppress(OSError):
            for chunk in self.read(location):
                digest.update(chunk)
                size += len(chunk)
            return Stored(location, size, digest.hexdigest())
        return None

    def put(self, location: str, source: Path) -> None:
        self._store.put(f"{self._prefix}/{location}", source)

    def delete(self, location: str) -> None:
        self._store.delete(f"{self._prefix}/{location}")


def open_store(settings: ReplicaSettings, hub: Hub) -> Store:
    if settings.is_s3:
        return S3Store(settings)
    root = Path(settings.to).resolve()
    if root.is_relative_to(home := hub.folder.resolve()) or home.is_relative_to(root):
        raise UsageError(f"The replica {settings.name} overlaps the hub itself; name a folder elsewhere.")
    return FolderStore(root)


def _secret(variable: str | None) -> str | None:
    if variable and not os.environ.get(variable):
        raise UsageError(f"{variable} is not set; put the replica's credential in it.")
    return os.environ[variable].strip() if variable else None
