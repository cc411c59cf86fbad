"""Making an update hold what a site had at one time."""

import json
import logging
import shutil
from collections.abc import Iterable
from pathlib import Path

from crate_server.hub import REDIRECTS_NAME, StoredFile, Update, read_redirects
from crate_server.spokes.captures.capture import WebCapture, second_of
from crate_server.spokes.captures.held import HeldCaptures
from crate_server.spokes.captures.table import CaptureTable
from crate_server.spokes.captures.timeline import PathState
from crate_server.spokes.formats.warc.files import incoming_file
from crate_server.spokes.importing.ingest import ImportRun
from crate_server.storage.safe_names import portable_planner
from crate_server.webcontent.paths import INDEX_NAMES

_BATCH = 500
log = logging.getLogger(__name__)


def store_states(
    run: ImportRun,
    update: Update,
    table: CaptureTable,
    held: HeldCaptures,
    states: Iterable[PathState],
    baseline: int,
    replaces_all: bool,
) -> None:
    """Other paths stay as the parent has them, unless it `replaces_all`. `baseline` is the timeline's last."""
    inherited = read_redirects(update.parent) if update.parent else {}
    redirects = {} if replaces_all else dict(inherited)
    waiting: dict[str, int] = {}
    superseded: set[str] = set()
    for path, first, _ in states:
        capture = table.get(first)
        superseded.discard(path)
        if capture.is_file and (index := _harvested_index(update, path, baseline)):
            if index.sha256 == capture.sha256:
                continue
            superseded.add(index.path)
        redirects.pop(path, None)
        is_kept = capture.is_file or path == capture.kept_as
        if not is_kept or held.is_withdrawn(capture):
            update.remove(path)
        elif _is_held(update.file(path), capture, baseline):
            update.keep(path)
        else:
            waiting[path] = first
        if capture.is_redirect and not is_kept:
            redirects[path] = {"status": capture.status, "to": capture.location_path}
        if len(waiting) >= _BATCH:
            _store(run, update, table, held, waiting)
            waiting = {}
    _store(run, update, table, held, waiting)
    for path in superseded:
        update.remove(path)
    if replaces_all:
        update.remove_unseen()
    if redirects != inherited:
        update.attach(REDIRECTS_NAME, json.dumps(redirects, sort_keys=True).encode(), "application/json")


def _harvested_index(update: Update, path: str, baseline: int) -> StoredFile | None:
    """A harvest has `index.html` where a crawler has the folder's address, and the two are one page."""
    if path[-1:] not in ("", "/") or "?" in path or update.file(path):
        return None
    files = filter(None, (update.file(path + name) for name in INDEX_NAMES))
    return next((file for file in files if second_of(file.captured) <= baseline), None)


def _is_held(file: StoredFile | None, capture: WebCapture, baseline: int) -> bool:
    """A file that a harvest brought keeps its descriptions for as long as later crawls find it unchanged."""
    if file is None or file.sha256 != capture.sha256:
        return False
    return second_of(file.captured) <= baseline or (file.captured, file.url) == (capture.date, capture.url)


def _store(run: ImportRun, update: Update, table: CaptureTable, held: HeldCaptures, waiting: dict[str, int]) -> None:
    """Each file gets a name like its own, since some analysers go by that."""
    folder = run.scratch.new_folder()
    planner = portable_planner()
    files = {}
    for path, number in waiting.items():
        capture = table.get(number)
        file = folder / planner.assign(path)
        file.parent.mkdir(parents=True, exist_ok=True)
        if _fetch_payload(table, held, capture.sha256 or "", file):
            version = None if table.headers(number) else held.version(capture)
            files[path] = incoming_file(table, number, file, held.headers(version) if version else None)
        else:
            log.warning(
                "The bytes of %s at %s are not in the package; import their archive again.",
                capture.url[:500],
                capture.date,
            )
    run.store(update, files)
    shutil.rmtree(folder)


def _fetch_payload(table: CaptureTable, held: HeldCaptures, sha256: str, target: Path) -> bool:
    if not table.copy_payload(sha256, target) and held.package and (file := held.with_bytes(sha256)):
        with target.open("xb") as stream:
            stream.writelines(held.package.read(file))
    return target.exists()
