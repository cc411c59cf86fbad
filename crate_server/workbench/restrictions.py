"""A package's restrictions, cached for its pages: working them out reads the whole history."""

from collections.abc import Sequence

from crate_server.crate.times import timestamp
from crate_server.hub import (
    OPEN,
    Access,
    AccessPolicy,
    Package,
    Snapshot,
    StoredFile,
    access_of_token,
    access_token,
    may_restrict,
)
from crate_server.workbench.context import RequestContext
from crate_server.workbench.page_cache import PageCache
from crate_server.workbench.paging import Page, page_of


class RestrictionList:
    """What is restricted today. `package` is the access of the whole, and of any file that is not listed."""

    def __init__(self, cache: PageCache | None) -> None:
        """There is no cache for a package that never had a restriction."""
        self._cache = cache
        self.package = _access(next(cache.items("package"))) if cache else OPEN
        self.count = cache.length("files") if cache else 0

    def files(self, number: int) -> Page[tuple[str, int, Access]]:
        """The files whose access is not the package's, each with a snapshot that has it."""
        rows = self._cache.page("files", number) if self._cache else page_of([], 1)
        return rows.map(lambda row: (row[0], row[1], _access(row[2])))

    def of_file(self, file: StoredFile | None) -> Access:
        query = "SELECT access FROM versions WHERE identifier = ?"
        row = self._cache.db.execute(query, (file.identifier,)).fetchone() if self._cache and file else None
        return _access(row[0]) if row else self.package


def restrictions_of(context: RequestContext, package: Package, *, may_wait: bool = False) -> RestrictionList:
    if not may_restrict(package):
        return RestrictionList(None)
    # Any new snapshot can change them, and so can a new day.
    snapshots = [package.current, package.snapshots[-1]]
    return RestrictionList(context.page_cache(f"access-{timestamp()[:10]}", snapshots, _fill, may_wait=may_wait))


def _fill(cache: PageCache, snapshots: Sequence[Snapshot]) -> None:
    package = snapshots[0].package
    policy = AccessPolicy(package)
    whole = policy.of_package or OPEN
    cache.extend("package", [access_token(whole)])
    cache.db.execute("CREATE TABLE versions (identifier TEXT PRIMARY KEY, access TEXT) WITHOUT ROWID")
    files = {}
    for snapshot in package.snapshots if policy.restricts_anything else ():
        for file in snapshot.listed_files():
            if (access := policy.of_file(file) or OPEN) != whole:
                cache.db.execute("REPLACE INTO versions VALUES (?, ?)", (file.identifier, access_token(access)))
                files[file.path] = (file.path, snapshot.number, access_token(access))
    cache.extend("files", sorted(files.values()))


def _access(token: str) -> Access:
    return access_of_token(token) or OPEN
