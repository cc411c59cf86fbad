"""Turning what is staged into a snapshot. Replacing the master is the one step that makes it count."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from crate_server.hub import layout
from crate_server.hub.index.changes import changes_between
from crate_server.hub.index.database import Index
from crate_server.hub.mets.file_events import change_event
from crate_server.hub.mets.snapshot_file import write_snapshot
from crate_server.hub.model import Event, Head, Master, Metadata, Summary
from crate_server.hub.package import Snapshot
from crate_server.hub.writing import commit_point
from crate_server.hub.writing.head_draft import HeadDraft, former_ids
from crate_server.hub.writing.workspace import Workspace
from crate_server.storage import durable
from crate_server.webcontent.pages import read_page
from crate_server.webcontent.paths import candidate_paths


def write_mets(
    workspace: Workspace, index: Index, parent: Snapshot | None, draft: HeadDraft, made_by: Event, name: str
) -> tuple[Head, Summary]:
    number = workspace.number
    parent_number = parent.number if parent else None
    withdrawn = parent.package.withdrawn.paths if parent else frozenset()
    if parent:
        parent.check_mets()
        parent.index.check_count(parent.summary)
        parent.read_pages()
    index.draft(number, parent_number, chain(workspace.staging.changes(), ((path, None, None) for path in withdrawn)))
    pages = (_front_page(workspace.folder, index, parent_number), _front_page(workspace.folder, index, number))
    head = draft.finished(made_by, parent_number, name, index.media_types(number), *pages)
    counts: Counter[str] = Counter()

    def change_events() -> Iterator[Event]:
        # The files of a first snapshot share the one event that brought them all.
        for change in changes_between(index, parent_number, number, withdrawn) if parent else ():
            counts[change.kind] += 1
            yield change_event(change, made_by.time, made_by.identifier)

    location = layout.mets_name(number)
    workspace.check_held()
    commit_point.write_commit_marker(workspace.folder)
    links_of = partial(index.page, number)
    files, size = write_snapshot(workspace.folder / location, head, index.files(number), change_events(), links_of)
    changes = dict(counts) if parent else {"added": files}
    mets = layout.measure(workspace.folder, location)
    summary = Summary(
        number, mets, made_by.time, made_by.detail, made_by.identifier, parent_number, files, size, changes
    )
    index.confirm(summary)
    return head, summary


def master_with(old: Master | None, summary: Summary, head: Head, make_current: bool) -> Master:
    snapshots = (*(old.snapshots if old else ()), summary)
    if old and not make_current:
        return Master(old.objid, old.label, old.created, summary.created, old.former_ids, snapshots, old.current)
    former = former_ids(old, head.objid, head.former_ids)
    return Master(head.objid, head.label, head.created, summary.created, former, snapshots, summary.number)


def publish(workspace: Workspace, master: Master, package_folder: Path) -> None:
    durable.flush_trees(workspace.folder, layout.snapshot_names(workspace.number))
    workspace.check_held()
    commit_point.replace_master(workspace.folder, master, workspace.work_dir)
    if workspace.folder != package_folder:
        durable.move(workspace.folder, package_folder)


def _front_page(folder: Path, index: Index, number: int | None) -> Metadata:
    file = next(filter(None, (index.file(number, path) for path in candidate_paths(""))), None)
    if file is None or not layout.is_intact(folder, file.content):
        return Metadata()
    with layout.resolve(folder, file.content.location).open("rb") as stream:
        page = read_page(stream, file.media_type, references=False)
    return Metadata(title=page.title, description=page.description, language=page.language) if page else Metadata()
