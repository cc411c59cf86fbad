"""What differs between two snapshots."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from werkzeug.exceptions import NotFound
from werkzeug.wrappers import Response

from crate_server.config.sizes import format_size
from crate_server.errors import CrateServerError
from crate_server.hub import CHANGE_KINDS, Change, ChangeKind, Package, Snapshot, same_content
from crate_server.webcontent.paths import display_path
from crate_server.workbench import content
from crate_server.workbench.context import RequestContext
from crate_server.workbench.page_cache import PageCache
from crate_server.workbench.paging import page_of
from crate_server.workbench.text_diff import DiffRow, diff_rows

MAX_COMPARED = 4 * 10**6
MAX_EXCERPTED = 300 * 10**3
EXCERPT_ROWS = 16
_DIFF_SECONDS = 3.0
_EXCERPT_DIFF_SECONDS = 0.1
# The kinds that most need a review come first.
_LISTED_KINDS = ("changed", "removed", "added", "moved", "redescribed")


@dataclass(frozen=True)
class Comparison:
    """A change with its text diff. `rows` is None if the versions were not compared, and `note` may say why."""

    change: Change
    rows: Sequence[DiffRow] | None = None
    is_cut: bool = False
    note: str | None = None


def changes(context: RequestContext, name: str) -> Response:
    old, new = _old_and_new(context, name)
    cache = context.page_cache("changes", [new, old] if old else [new], _fill_changes)
    kind = context.text("kind") if context.text("kind") in CHANGE_KINDS else "all"

    def compared(item: tuple[ChangeKind, str | None, str | None]) -> Comparison:
        kind, old_path, new_path = item
        before = old.file(old_path) if old and old_path is not None else None
        change = Change(kind, before, None if new_path is None else new.file(new_path))
        return _compare(new.package, change, EXCERPT_ROWS)

    return context.render(
        "changes",
        snapshot=new,
        old=old,
        kind=kind,
        counts={listed: cache.length(listed) for listed in ("all", *_LISTED_KINDS)},
        comparisons=cache.page(kind, context.page_number(), 25).map(compared),
    )


def diff(context: RequestContext, name: str) -> Response:
    old, new = _old_and_new(context, name)
    path = context.text("path")
    before = old.file(path) if old else None
    after = new.file(path)
    if not before or not after:
        raise NotFound(f"{display_path(path)} is not in both of these snapshots.")
    change = Change("redescribed" if same_content(before, after) else "changed", before, after)
    comparison = _compare(new.package, change)
    rows = page_of(comparison.rows or (), context.page_number(), 500)
    return context.render("diff", snapshot=new, old=old, comparison=comparison, rows=rows)


def _old_and_new(context: RequestContext, name: str) -> tuple[Snapshot | None, Snapshot]:
    new = context.snapshot(name)
    number = context.number("since")
    return new.parent if number is None else new.package.snapshot(number), new


def _fill_changes(cache: PageCache, snapshots: Sequence[Snapshot]) -> None:
    new = snapshots[0]
    old = snapshots[1] if len(snapshots) > 1 else None
    for change in new.changes_since(old):
        cache.extend(change.kind, [(change.kind, change.old and change.old.path, change.new and change.new.path)])
    for kind in _LISTED_KINDS:
        cache.extend("all", cache.items(kind))


def _compare(package: Package, change: Change, excerpt: int | None = None) -> Comparison:
    old = change.old
    new = change.new
    if not old or not new or old.sha256 == new.sha256 or not (content.is_text(old) and content.is_text(new)):
        return Comparison(change)
    size = max(old.size, new.size)
    if size > MAX_COMPARED:
        return Comparison(change, note=f"Texts of more than {format_size(MAX_COMPARED)} are not compared.")
    if excerpt and size > MAX_EXCERPTED:
        return Comparison(change, is_cut=True)
    try:
        old_text, new_text = (content.read_text(package, file, MAX_COMPARED, "backslashreplace") for file in (old, new))
    except CrateServerError as error:
        return Comparison(change, note=str(error))
    found = diff_rows(old_text, new_text, _EXCERPT_DIFF_SECONDS if excerpt else _DIFF_SECONDS)
    rows = list(islice(found, excerpt))
    if not rows:
        return Comparison(change, note="The text is the same: only its line endings or its encoding changed.")
    return Comparison(change, rows, is_cut=next(found, None) is not None)
