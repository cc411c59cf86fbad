"""Making an open index agree with a package's current snapshot, reading only the files that differ."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing

from crate_server.appraisal.records import recorded_series, with_subseries
from crate_server.appraisal.search.database import FileVersion, IndexState, SearchIndex
from crate_server.appraisal.search.extraction import kind_of_text, read_text, searched_type
from crate_server.appraisal.search.file_text import FileText, Unread
from crate_server.appraisal.search.pdf_text import PdfReader
from crate_server.config.progress import Progress
from crate_server.hub import OPEN, AccessPolicy, Package, StoredFile, access_token, layout

_BATCH_SECONDS = 2
_BATCH_FILES = 1000
_BATCH_CHARACTERS = 2_000_000
_MERGE_FROM = 100
_Batch = dict[str, tuple[FileVersion, FileText] | None]


def is_current(state: IndexState | None, package: Package) -> bool:
    """A file that was damaged is tried again after any repair or check."""
    return (
        state is not None
        and (state.current, state.latest) == _digests(package)
        and (Unread.DAMAGED not in state.unread or state.records == len(layout.records_in(package.folder)))
    )


def fill(index: SearchIndex, package: Package, progress: Progress, before_writing: Callable[[], None]) -> None:
    """What an interrupted call has written is kept, and the next goes on from it."""
    old = index.state()
    if is_current(old, package):
        return
    records = len(layout.records_in(package.folder))
    paths = _paths_to_compare(index, package, old)
    written = 0
    done = 0
    with closing(PdfReader()) as pdf_reader:
        while done < len(paths):
            # Read outside the transaction, which would keep searches waiting.
            batch, done = _read_batch(index, package, paths, done, pdf_reader, progress)
            before_writing()
            _write_batch(index, batch)
            written += len(batch)
    policy = AccessPolicy(package)
    whole = policy.of_package or OPEN
    files = package.current.site_files() if policy.restricts_anything else ()
    own_access = {
        file.path: access_token(access) for file in files if (access := policy.of_file(file) or OPEN) != whole
    }
    recorded = recorded_series(package.current)
    series = {name: sorted(with_subseries(recorded, name)) for name in recorded}
    unread = Counter(reason.value for _, reason in index.unread())
    before_writing()
    with index.transaction():
        if written >= max(_MERGE_FROM, package.current.summary.files // 4):
            index.merge()
        index.set_access(own_access)
        index.set_state(IndexState(*_digests(package), records, access_token(whole), series, dict(unread)))


def _digests(package: Package) -> tuple[str, str]:
    """Any later snapshot can restrict the files of the current one."""
    return package.current.summary.mets.sha256, package.snapshots[-1].summary.mets.sha256


def _paths_to_compare(index: SearchIndex, package: Package, old: IndexState | None) -> list[str]:
    """Those that are gone come last, so that a file that has moved can still take its text from the old entry."""
    current = package.current
    indexed = next(
        (snapshot for snapshot in package.snapshots if old and snapshot.summary.mets.sha256 == old.current), None
    )
    if indexed:
        try:
            changes = list(current.changes_since(indexed))
        except layout.DamagedPackageError:
            pass  # The current snapshot may not need the damaged one.
        else:
            paths = [change.new.path for change in changes if change.new]
            paths += [change.old.path for change in changes if change.old]
            paths += [path for path, reason in index.unread() if reason == Unread.DAMAGED]
            return list(dict.fromkeys(paths))
    current.index.check_count(current.summary)
    return list(dict.fromkeys([*current.site_paths(), *index.paths()]))


def _read_batch(
    index: SearchIndex, package: Package, paths: list[str], done: int, pdf_reader: PdfReader, progress: Progress
) -> tuple[_Batch, int]:
    """The next entries to change, with None for one to remove, and how many paths are then done."""
    batch: _Batch = {}
    characters = 0
    deadline = time.monotonic() + _BATCH_SECONDS
    while done < len(paths) and len(batch) < _BATCH_FILES and characters < _BATCH_CHARACTERS:
        path = paths[done]
        file = package.current.file(path)
        version = _version(file)
        if file and version:
            if version != index.version(path) or index.is_damaged(path):
                text = index.text_of_copy(version) or read_text(package, file, pdf_reader)
                batch[path] = (version, text)
                characters += len(text.text)
        elif index.version(path):
            batch[path] = None
        done += 1
        progress(done, len(paths))
        if time.monotonic() > deadline:
            break
    return batch, done


def _write_batch(index: SearchIndex, batch: _Batch) -> None:
    with index.transaction():
        for path, entry in batch.items():
            if entry:
                index.put(path, *entry)
            else:
                index.remove(path)
        if batch:
            index.set_state(None)


def _version(file: StoredFile | None) -> FileVersion | None:
    """None for what is not searched. A derivative would only repeat its original."""
    if file is None or file.is_derivative or not kind_of_text(searched_type(file)):
        return None
    return FileVersion(file.sha256, searched_type(file), file.curation.series)
