"""Keeping derivatives true to their originals. Every commit does this, whoever changed the files."""

import logging
from dataclasses import replace
from pathlib import Path

from crate_server.config.sizes import counted
from crate_server.errors import CrateServerError
from crate_server.hub.model import Provenance, StoredFile, derivative_prefix, is_derivative_path
from crate_server.hub.package import Snapshot
from crate_server.hub.writing.intake import Intake
from crate_server.hub.writing.run_log import RunLog
from crate_server.hub.writing.staging import Staging
from crate_server.webcontent.paths import display_path

log = logging.getLogger(__name__)


class DerivativeKeeper:
    """The part of a commit that drops each derivative whose original is gone or has other bytes, or moves it along."""

    def __init__(self, staging: Staging, intake: Intake, parent: Snapshot | None, spool_dir: Path) -> None:
        self._staging = staging
        self._intake = intake
        self._parent = parent
        self._spool_dir = spool_dir

    def follow_originals(self, run_log: RunLog) -> None:
        stale = [file for file in self._affected() if not self._has_original(file)]
        for file in stale:
            self._intake.remove(file.path)
        outdated = 0
        for file in stale:
            if not self._move(file) and file.derived_from:
                original = file.derived_from.path
                run_log.write("note", path=original, reason="its derivative was dropped", derivative=file.path)
                outdated += self._file(original) is not None and not file.is_screenshot
        if outdated:
            dropped = counted(outdated, "derivative")
            log.warning("Changed originals have lost %s; run `crate hub migrate` to make new ones.", dropped)

    def _affected(self) -> list[StoredFile]:
        """The new derivatives, and those of each file that the update touches."""
        touched = self._staging.paths()
        paths = set(filter(is_derivative_path, touched))
        if (parent := self._parent) and parent.summary.derivatives:
            for path in (*touched, *parent.package.withdrawn.paths):
                paths.update(file.path for file in parent.derivatives(path))
        return list(filter(None, map(self._file, sorted(paths))))

    def _has_original(self, derivative: StoredFile) -> bool:
        source = derivative.derived_from
        original = source and self._file(source.path)
        return bool(source and original and original.sha256 == source.sha256)

    def _move(self, derivative: StoredFile) -> bool:
        """To a file that this update brings with the original's bytes, if that has no such derivative."""
        source = derivative.derived_from
        if not (source and source.sha256 and self._parent):
            return False
        ending = derivative.path.removeprefix(derivative_prefix(source.path))
        heirs = (file.path for file in self._staging.all_with_digest(source.sha256) if not file.is_derivative)
        heir = next((path for path in heirs if not self._file(derivative_prefix(path) + ending)), None)
        if heir is None:
            return False
        provenance = Provenance(derivative.captured, derived_from=replace(source, path=heir))
        try:
            crate = self._parent.package.crate(derivative, self._spool_dir)
            assert crate.resource is not None
            moved = replace(crate, resource=replace(crate.resource, path=derivative_prefix(heir) + ending))
            return self._intake.add(moved, False, provenance, None)
        except (CrateServerError, FileNotFoundError):
            log.warning("The derivative of %s is damaged, so it is dropped.", display_path(heir))
            return False

    def _file(self, path: str) -> StoredFile | None:
        if self._staging.is_removed(path):
            return None
        return self._staging.file(path) or (self._parent.file(path) if self._parent else None)
