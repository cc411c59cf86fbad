"""A folder of packages."""

import logging
import os
import re
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from crate_server.config.progress import Progress
from crate_server.config.user_files import suggestion
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import layout
from crate_server.hub.ledger import (
    FORGOTTEN,
    Ledger,
    PackageConflictError,
    all_withdrawals,
    first_digest,
    readable_withdrawals,
    withdrawals_of_history,
)
from crate_server.hub.maintenance.acceptance import Forgotten, forget
from crate_server.hub.maintenance.copies import Copy
from crate_server.hub.maintenance.repair import PackageRepair, Repair
from crate_server.hub.maintenance.restriction import AccessChange, change_access, future_access
from crate_server.hub.maintenance.signing import sign
from crate_server.hub.maintenance.withdrawal import AlreadyWithdrawnError, Withdrawal, finish_withdrawals, withdraw
from crate_server.hub.mets.event_files import withdrawn_by
from crate_server.hub.mets.profile import FORMAT
from crate_server.hub.model import Access, Event, Metadata, Source
from crate_server.hub.package import Package, Snapshot
from crate_server.hub.settings import SETTINGS_NAME, read_settings
from crate_server.hub.signatures import signature_over, to_be_signed
from crate_server.hub.validation import Validation, validate
from crate_server.hub.writing import commit_point, review_intake
from crate_server.hub.writing.head_draft import HeadDraft
from crate_server.hub.writing.lock import locked
from crate_server.hub.writing.review import REVIEWS, Review, delete_review, review_dir, tidy_review
from crate_server.hub.writing.run_log import RunLog
from crate_server.hub.writing.update import Update
from crate_server.storage import durable
from crate_server.storage.safe_names import portable_planner
from crate_server.webcontent.paths import authority, path_of_name, path_of_url

_NAME = re.compile(r"\w[\w.-]{0,99}", re.ASCII)
_BY_HAND = Source("Files were added through the API.")
log = logging.getLogger(__name__)


class Hub:
    """A folder of packages, made by the first update. One of a newer format is refused before anything is touched."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        if self.folder.exists() and not self.folder.is_dir():
            raise UsageError(f"{folder} is a file, and a hub is a folder; name another.")
        self.settings = read_settings(self.folder)

    def names(self) -> list[str]:
        packages = self.folder / layout.PACKAGES
        if not packages.is_dir() and not (self.folder / SETTINGS_NAME).exists():
            raise UsageError(f"There is no hub at {self.folder}; check --hub, or harvest a site into it first.")
        return sorted(path.name for path in packages.glob("*/") if _NAME.fullmatch(path.name))

    def names_if_any(self) -> list[str]:
        """Empty for a hub that is yet to be made, which `names` refuses."""
        return self.names() if (self.folder / layout.PACKAGES).is_dir() else []

    def lost_names(self) -> list[str]:
        """The packages that the hub remembers, and whose folders are gone."""
        names = (path.name for path in (self.folder / layout.WORK).glob("*/") if _NAME.fullmatch(path.name))
        return sorted(name for name in names if self._is_lost(name))

    def misnamed_folders(self) -> list[Path]:
        """Packages that no command finds, because their folders have names that no package can have."""
        masters = (self.folder / layout.PACKAGES).glob(f"*/{layout.MASTER}")
        return sorted(master.parent for master in masters if not _NAME.fullmatch(master.parent.name))

    def withdrawn_digests(self) -> frozenset[str]:
        """Of the bytes that were withdrawn from any package that the hub has or had."""
        return withdrawn_by(list(all_withdrawals(self.folder))).digests

    def refuse_lost(self, name: str) -> None:
        if self._is_lost(name):
            raise PackageConflictError(name, f"its folder is gone from {layout.PACKAGES}/")

    def __contains__(self, name: str) -> bool:
        return self.package_folder(name).exists()

    def package(self, name: str) -> Package:
        return Package(self.existing_folder(name), self.work_dir(name))

    def package_folder(self, name: str) -> Path:
        if not _NAME.fullmatch(name):
            raise UsageError(f"{name!r} cannot name a package; use up to 100 ASCII letters, digits, dots and hyphens.")
        return self.folder / layout.PACKAGES / name

    def existing_folder(self, name: str) -> Path:
        if name not in self:
            self.refuse_lost(name)
            advice = suggestion(name, names) if 0 < len(names := self.names()) <= 20 else "see `crate hub list`."
            raise UsageError(f"The hub has no package {name!r}; {advice}")
        return self.package_folder(name)

    def work_dir(self, name: str) -> Path:
        return self.folder / layout.WORK / self.package_folder(name).name

    def create(self) -> None:
        """Make the hub, unless it is there."""
        (self.folder / layout.PACKAGES).mkdir(parents=True, exist_ok=True)
        if not (self.folder / SETTINGS_NAME).exists():
            durable.replace_file(self.folder / SETTINGS_NAME, [f"format = {FORMAT}\n".encode()])

    @contextmanager
    def lock(self, name: str) -> Iterator[Package | None]:
        """Hold a package against other writers. Yields it as it now is, or None if it has no snapshot yet."""
        with self._writable(name) as package:
            if package:
                finish_withdrawals(package)
            yield package

    @contextmanager
    def lock_unchecked(self, name: str) -> Iterator[None]:
        """Hold a package in any state, to repair it."""
        work_dir = self.work_dir(name)
        self.create()
        try:
            with locked(work_dir):
                tidy_review(review_dir(work_dir), self.package_folder(name))
                yield
        except sqlite3.OperationalError as error:
            raise CrateServerError(f"Cannot write in {work_dir}: {error}; the last snapshot is unharmed.") from None

    @contextmanager
    def _writable(self, name: str) -> Iterator[Package | None]:
        with self.lock_unchecked(name):
            self.refuse_lost(name)
            if package := self.package(name) if name in self else None:
                commit_point.refuse_outdated(package.folder, len(package.snapshots))
                package.check_known()
                package.remember()
            before = _signable(package)
            try:
                yield package
            finally:
                self._after_writing(name, before)

    def _after_writing(self, name: str, before: list[str]) -> None:
        try:
            package = Package(self.package_folder(name))
        except (CrateServerError, OSError):
            return
        if self.settings.signing_key and _signable(package) != before:
            try:
                sign(package, self.settings.signing_key, only_unsigned=True)
            except (CrateServerError, OSError) as error:
                log.warning("The change to %s is stored, but not signed; run `crate hub sign`. %s", name, error)
        package.remember()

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
        with self.lock(name) as package:
            if source.capture and self.has_review(name):
                raise CrateServerError(
                    f"A run waits for review in {name}; first accept or discard it, in the workbench or with "
                    f"`crate hub review {name}`."
                )
            with self._update(name, package, source, parent, resume_key, site_moved) as update:
                yield update

    @contextmanager
    def _update(
        self,
        name: str,
        package: Package | None,
        source: Source,
        parent: int | None = None,
        resume_key: str | None = None,
        site_moved: bool = False,
    ) -> Iterator[Update]:
        with ExitStack() as cleanup:
            if self.settings.signing_key:  # So that a key that cannot sign stops the run before it stores anything.
                signature_over(self.folder / SETTINGS_NAME, self.settings.signing_key)
            base = package.snapshot(parent) if package else None
            draft = self._draft(name, base, source, site_moved)
            run_log = RunLog(self.work_dir(name))
            run_log.start(source)
            try:
                update = Update(self.package_folder(name), base, source, draft, run_log, resume_key, cleanup)
                forgotten = readable_withdrawals(self.folder / layout.WORK / FORGOTTEN / name).values()
                update.keep_out(withdrawn_by(list(forgotten)).digests)
                yield update
            except BaseException as error:
                run_log.write("error", reason=str(error) or type(error).__name__)
                raise
            run_log.write("end", snapshot=update.committed.number if update.committed else None)

    def review_names(self) -> list[str]:
        """The packages, new ones too, in which a run waits for review."""
        return sorted(path.name for path in (self.folder / REVIEWS).glob("*/") if _NAME.fullmatch(path.name))

    def has_review(self, name: str) -> bool:
        return review_dir(self.work_dir(name)).exists()

    def review(self, name: str, identifier: str | None = None) -> Review:
        """The run that waits. An `identifier` makes sure that it is the one that a person has looked at."""
        review = Review(self._review_dir(name))
        if identifier not in (None, review.identifier):
            raise UsageError(f"Another run now waits for review in {name}, so nothing was changed; look at that one.")
        return review

    @contextmanager
    def lock_review(self, name: str) -> Iterator[None]:
        self._review_dir(name)  # A mistyped name must not leave a folder in work/.
        with self.lock_unchecked(name):
            yield

    @contextmanager
    def accept_review(self, name: str, identifier: str | None = None) -> Iterator[tuple[Review, Update]]:
        """Begin the snapshot of the run that waits, as yet without its files. Unless the block fails, the wait ends."""
        self._review_dir(name)
        with self.lock(name) as package:
            review = self.review(name, identifier)
            if conflict := review_intake.conflict(review, package):
                raise CrateServerError(conflict)
            # The run itself was refused if the site had moved, unless it was told so.
            with self._update(name, package, review.source, site_moved=True) as update:
                review.mark_accepting(update.event)
                review_intake.take_package_parts(update, review)
                yield review, update
            delete_review(review.folder)

    def discard_review(self, name: str, identifier: str | None = None) -> None:
        """It may be damaged."""
        with self.lock_review(name):
            delete_review(self.review(name, identifier).folder if identifier else self._review_dir(name))

    def _review_dir(self, name: str) -> Path:
        if not self.has_review(name):
            others = ", ".join(self.review_names()[:20])
            raise UsageError(f"No run waits for review in {name}{f'; one does in {others}' if others else ''}.")
        return review_dir(self.work_dir(name))

    def describe(self, name: str, metadata: Metadata) -> Snapshot | None:
        """Edit a package's descriptive metadata. Returns the new snapshot, or None if the edit changes nothing."""
        self.existing_folder(name)
        with self.update(name, Source("The descriptive metadata was edited.", "METADATA_MODIFICATION")) as update:
            update.describe(metadata)
            return update.commit()

    def restrict(self, name: str, path: str | None = None, *, until: str | None = None) -> AccessChange:
        """Close a package, or every version of one file. `until` is the day on which it opens, such as 2030-01-31."""
        return self._change_access(name, path, future_access(until))

    def lift(self, name: str, path: str | None = None) -> AccessChange:
        """Open a package, but for the files that are closed by themselves, or open one file."""
        return self._change_access(name, path, None)

    def _change_access(self, name: str, path: str | None, access: Access | None) -> AccessChange:
        self.existing_folder(name)
        activity = "A restriction was set." if access else "A restriction was lifted."
        with self.update(name, Source(activity, "METADATA_MODIFICATION")) as update:
            return change_access(update, path, access)

    def withdraw(self, name: str, path: str, reason: str) -> Withdrawal:
        """Destroy every version of a file and its descriptions, and keep it out from now on."""
        try:
            self.existing_folder(name)
            with self._writable(name) as package:
                assert package is not None
                return withdraw(package, path, reason)
        except UsageError as error:
            if isinstance(error, AlreadyWithdrawnError) or not (reason.strip() and self.has_review(name)):
                raise
            cure = f"`crate hub review {name} --exclude PATTERN --accept`, or `--discard`"
            raise UsageError(f"{error} To destroy a file that only waits for review, use {cure}.") from None

    def sign(self, name: str, key: Path | None = None) -> list[str]:
        """Sign with an OpenSSH key, by default the hub's. Returns the locations of the signatures."""
        if (key := key or self.settings.signing_key) is None:
            raise UsageError(f"Name a key with --key, or set signing_key in {SETTINGS_NAME}.")
        self.existing_folder(name)
        with self.lock(name) as package:
            assert package is not None
            return sign(package, Path(key))

    def repair(
        self,
        name: str,
        copies: Sequence[Copy] = (),
        *,
        takes_newer: bool = True,
        siblings: Iterable[str] = (),
        progress: Progress | None = None,
    ) -> Repair:
        """Restore what is damaged or lost from these copies, and the master from the snapshots.

        A package that is new to the hub gets the withdrawals of any with the same history, but for `siblings`: those
        that the source has beside it.
        """
        folder = self.package_folder(name)
        with self.lock_unchecked(name):
            if not (takes_newer and copies) and name in self and _is_clean(validate(folder, progress=progress)):
                return Repair(name, (), ())
            repair = PackageRepair(folder, self.work_dir(name), copies, takes_newer=takes_newer)
            result = repair.run(partial(withdrawals_of_history, self.folder, but={name, *siblings}), progress)
            if not (folder.exists() or self._is_lost(name)):
                raise UsageError(f"Neither the hub nor the copy has a package {name!r}.")
            return replace(result, problems=result.problems + validate(folder, progress=progress).problems)

    def forget(self, name: str) -> Forgotten:
        """Accept that a package is gone, or has fewer snapshots or records than the hub remembers."""
        if not self._is_lost(name):
            self.existing_folder(name)
        with self.lock_unchecked(name):
            result = forget(self.package_folder(name), self.work_dir(name))
            self._after_writing(name, before=[])
            return result

    def may_restore(self, name: str) -> bool:
        """False for what cannot name a package, and for a package that was removed on purpose."""
        return bool(_NAME.fullmatch(name)) and not (self.folder / layout.WORK / FORGOTTEN / name).exists()

    def names_starting_with(self, digest: str) -> list[str]:
        """The packages, damaged or lost ones too, whose first METS has this digest."""
        names = [*self.names(), *self.lost_names()] if (self.folder / layout.PACKAGES).is_dir() else []
        return [name for name in names if first_digest(self.folder, name) == digest]

    def _is_lost(self, name: str) -> bool:
        return name not in self and bool(Ledger(self.work_dir(name)).snapshots)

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


def _is_clean(result: Validation) -> bool:
    return result.valid and not result.uncommitted


def _signable(package: Package | None) -> list[str]:
    return list(to_be_signed(package.folder, package.master)) if package else []


def package_name(text: str) -> str:
    """A package's default name, from its site's URL or any other label."""
    if text.startswith(("http://", "https://")):
        text = authority(text) + urlsplit(text).path
    return portable_planner().assign(path_of_name(re.sub(r"[\s:/\[\]]+", "-", text).strip("-") or "package"))
