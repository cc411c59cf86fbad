"""A folder of packages."""

import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from crate_server.config.user_files import suggestion
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub.maintenance.withdrawal import Withdrawal, finish_withdrawals, withdraw
from crate_server.hub.mets.profile import FORMAT
from crate_server.hub.model import Event, Metadata, Source
from crate_server.hub.package import Package, Snapshot
from crate_server.hub.settings import SETTINGS_NAME, read_settings
from crate_server.hub.writing import commit_point
from crate_server.hub.writing.head_draft import HeadDraft
from crate_server.hub.writing.lock import locked
from crate_server.hub.writing.run_log import RunLog
from crate_server.hub.writing.update import Update
from crate_server.storage import durable
from crate_server.storage.safe_names import portable_planner
from crate_server.webcontent.paths import authority, path_of_name, path_of_url

_NAME = re.compile(r"\w[\w.-]{0,99}", re.ASCII)
_BY_HAND = Source("Files were added through the API.")


class Hub:
    """A folder of packages, made by the first update. One of a newer format is refused before anything is touched."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        if self.folder.exists() and not self.folder.is_dir():
            raise UsageError(f"{folder} is a file, and a hub is a folder; name another.")
        self.settings = read_settings(self.folder)

    def names(self) -> list[str]:
        packages = self.folder / "packages"
        if not packages.is_dir() and not (self.folder / SETTINGS_NAME).exists():
            raise UsageError(f"There is no hub at {self.folder}; check --hub, or harvest a site into it first.")
        return sorted(path.name for path in packages.glob("*/") if _NAME.fullmatch(path.name))

    def __contains__(self, name: str) -> bool:
        return self.package_folder(name).exists()

    def package(self, name: str) -> Package:
        return Package(self.existing_folder(name), self.work_dir(name))

    def package_folder(self, name: str) -> Path:
        if not _NAME.fullmatch(name):
            raise UsageError(f"{name!r} cannot name a package; use up to 100 ASCII letters, digits, dots and hyphens.")
        return self.folder / "packages" / name

    def existing_folder(self, name: str) -> Path:
        if name not in self:
            advice = suggestion(name, names) if 0 < len(names := self.names()) <= 20 else "see `crate hub list`."
            raise UsageError(f"The hub has no package {name!r}; {advice}")
        return self.package_folder(name)

    def work_dir(self, name: str) -> Path:
        return self.folder / "work" / self.package_folder(name).name

    def create(self) -> None:
        """Make the hub, unless it is there."""
        (self.folder / "packages").mkdir(parents=True, exist_ok=True)
        if not (self.folder / SETTINGS_NAME).exists():
            durable.replace_file(self.folder / SETTINGS_NAME, [f"format = {FORMAT}\n".encode()])

    @contextmanager
    def lock(self, name: str) -> Iterator[Package | None]:
        """Hold a package against other writers. Yields it as it now is, or None if it has no snapshot yet."""
        work_dir = self.work_dir(name)
        self.create()
        try:
            with locked(work_dir):
                package = self.package(name) if name in self else None
                if package:
                    commit_point.refuse_outdated(package.folder, len(package.snapshots))
                    finish_withdrawals(package)
                yield package
        except sqlite3.OperationalError as error:
            raise CrateServerError(f"Cannot write in {work_dir}: {error}; the last snapshot is unharmed.") from None

    @contextmanager
    def update(
        self,
        name: str,
        source: Source = _BY_HAND,
        *,
        parent: int | None = None,
        resume_key: str | None = None,
        site_moved: bool = False,
    ) -> Iterator[Update]:
        """Begin the next snapshot of a package, new or not, from its current snapshot or from `parent`."""
        with self.lock(name) as package, ExitStack() as cleanup:
            base = package.snapshot(parent) if package else None
            draft = self._draft(name, base, source, site_moved)
            log = RunLog(self.work_dir(name))
            log.start(source)
            try:
                update = Update(self.package_folder(name), base, source, draft, log, resume_key, cleanup)
                yield update
            except BaseException as error:
                log.write("error", reason=str(error) or type(error).__name__)
                raise
            log.write("end", snapshot=update.committed.number if update.committed else None)

    def describe(self, name: str, metadata: Metadata) -> Snapshot | None:
        """Edit a package's descriptive metadata. Returns the new snapshot, or None if the edit changes nothing."""
        self.existing_folder(name)
        with self.update(name, Source("The descriptive metadata was edited.", "METADATA_MODIFICATION")) as update:
            update.describe(metadata)
            return update.commit()

    def withdraw(self, name: str, path: str, reason: str) -> Withdrawal:
        """Destroy every version of a file and its descriptions, and keep it out from now on."""
        self.existing_folder(name)
        with self.lock(name) as package:
            assert package is not None
            return withdraw(package, path, reason)

    def _draft(self, name: str, base: Snapshot | None, source: Source, site_moved: bool) -> HeadDraft:
        old = base.head if base else None
        site_url = source.site_url and source.site_url.rstrip("/") + "/"
        draft = HeadDraft(old, site_url or (old.site_url if old else None), self.settings.defaults, source)
        if old and site_url and not (old.site_url and path_of_url(site_url, old.site_url) == ""):
            held = old.site_url or "an imported item"
            if not site_moved:
                raise UsageError(
                    f"The package {name} holds {held}, not {site_url}; name another with --package, "
                    "or pass --site-moved if it is the same site."
                )
            draft.events.append(Event("METADATA_MODIFICATION", f"The site moved from {held} to {site_url}."))
        return draft


def package_name(text: str) -> str:
    """A package's default name, from its site's URL or any other label."""
    if text.startswith(("http://", "https://")):
        text = authority(text) + urlsplit(text).path
    return portable_planner().assign(path_of_name(re.sub(r"[\s:/\[\]]+", "-", text).strip("-") or "package"))
