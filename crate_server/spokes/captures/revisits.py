"""Finding the original of each revisit: in the archives of this import, and in the package."""

import hashlib
from contextlib import suppress

from crate_server.errors import CrateServerError
from crate_server.spokes.captures.capture import EMPTY_SHA256, SECOND, WebCapture
from crate_server.spokes.captures.held import HeldCaptures
from crate_server.spokes.captures.table import CaptureSource, CaptureTable

# The first clause is that of the indexes, which keep many like revisits from being searched for each other.
_USABLE = (
    "kind != 'revisit' AND kind IN ('response', 'resource') AND flaw IS NULL AND (sha256 IS NOT NULL OR status != 304)"
)
_FIRST = "ORDER BY moment, sha256 LIMIT 1"
_EMPTY_DIGESTS = {
    f"{name}:{hashlib.new(name, usedforsecurity=False).hexdigest()}" for name in ("md5", "sha1", "sha256")
}


def resolve_revisits(table: CaptureTable, held: HeldCaptures) -> None:
    """One that the package logged as unresolved counts as new once its original has come."""
    while _resolve_some(table):
        pass
    wanted = "SELECT DISTINCT substr(digest, 1, instr(digest, ':') - 1) FROM captures WHERE kind = 'revisit'"
    algorithms = [name for (name,) in table.database.execute(f"{wanted} AND source = {CaptureSource.NEW}") if name]
    # A harvested file has no payload digest, so it must be read. Most often the revisit is of its own address.
    for scope in ("url IN (SELECT ifnull(original_url, url) FROM captures WHERE kind = 'revisit')", "1"):
        if algorithms and table.value(
            f"SELECT 1 FROM captures WHERE kind = 'revisit' AND source = {CaptureSource.NEW}"
        ):
            _digest_held_files(table, held, algorithms, scope)
            while _resolve_some(table):
                pass


def _resolve_some(table: CaptureTable) -> bool:
    has_resolved = False
    for number, revisit in table.select_to_change("kind = 'revisit'"):
        if original := _original_of(table, revisit):
            status = revisit.status or original.status
            sha256 = original.sha256 or (EMPTY_SHA256 if status == 200 and original.status else None)
            table.change(
                number,
                source=CaptureSource.NEW,
                kind="response",
                status=original.status if status == 304 and original.status >= 300 else status,
                sha256=None if sha256 == EMPTY_SHA256 and status >= 300 and status != 304 else sha256,
                content_type=revisit.content_type or original.content_type,
                location=revisit.location or original.location,
                digest=original.digest,
                original_id=None,
                original_url=None,
                original_moment=None,
            )
            has_resolved = True
    return has_resolved


def _original_of(table: CaptureTable, revisit: WebCapture) -> WebCapture | None:
    def first(condition: str, *values: object) -> WebCapture | None:
        return next((capture for _, capture in table.select(f"{_USABLE} AND {condition}", *values)), None)

    # The digest of a "not modified" is often that of its own empty body.
    digest = None if revisit.status == 304 and revisit.digest in _EMPTY_DIGESTS else revisit.digest
    url = revisit.original_url or revisit.url
    named = first("record_id = ? LIMIT 1", revisit.original_id) if revisit.original_id else None
    if not named and revisit.original_moment is not None:
        start = revisit.original_moment // SECOND * SECOND
        order = "ORDER BY digest IS NOT ?, abs(moment - ?), status != 200, sha256 LIMIT 1"
        named = first(
            f"url = ? AND moment BETWEEN ? AND ? {order}",
            url,
            start,
            start + SECOND - 1,
            digest,
            revisit.original_moment,
        )
    if named and not _digests_differ(digest, named.digest):
        return named
    if digest in _EMPTY_DIGESTS and revisit.status:
        return revisit._replace(sha256=None)
    if digest:
        algorithm, _, value = digest.partition(":")
        same_address = None if revisit.status else first(f"url = ? AND digest = ? {_FIRST}", url, digest)
        found = same_address or first("digest = ? LIMIT 1", digest)
        return found or (first("sha256 = ? LIMIT 1", value) if algorithm == "sha256" else None)
    if revisit.status == 304 and not (revisit.original_id or revisit.original_moment):
        return first("url = ? AND moment < ? AND status = 200 ORDER BY moment DESC LIMIT 1", url, revisit.moment)
    return None


def _digests_differ(one: str | None, other: str | None) -> bool:
    return bool(one and other and one != other and one.partition(":")[0] == other.partition(":")[0])


def _digest_held_files(table: CaptureTable, held: HeldCaptures, algorithms: list[str], scope: str) -> None:
    algorithm = "sha1" if "sha1" in algorithms else algorithms[0]
    condition = f"source != {CaptureSource.NEW} AND digest IS NULL AND sha256 IS NOT NULL AND {scope}"
    for number, capture in table.select_to_change(condition):
        if held.package and (file := held.with_bytes(capture.sha256 or "")):
            digest = hashlib.new(algorithm, usedforsecurity=False)
            with suppress(CrateServerError):  # A damaged file is no original, and validation reports it.
                for chunk in held.package.read(file):
                    digest.update(chunk)
                table.change(number, digest=f"{algorithm}:{digest.hexdigest()}")
