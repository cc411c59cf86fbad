"""Pairing each version of a file with the descriptions of that version and no other."""

import hashlib
import os
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from crate_server.analysis import Analyser, Changed, Subject
from crate_server.crate.model import BytesContent, Content, Description
from crate_server.publisher.site.files import CHANGING, FileChanged, SiteFile
from crate_server.publisher.site.publication import ATTEMPTS, Site, SiteRecord
from crate_server.publisher.site.tree import SiteTree

_HELD_IN_MEMORY = 4 * 2**20
_RECHECK_SECONDS = 1


@dataclass(frozen=True)
class Described:
    """A record with its descriptions. `content` is there whenever the record has a file."""

    record: SiteRecord
    descriptions: tuple[Description, ...] = ()
    content: Content | None = None


def subject_of(file: SiteFile, root: Path, media_type: str, sha256: str) -> Subject:
    return Subject(Path(os.fsdecode(file.real)), root, media_type, sha256)


def described(site: Site, analyser: Analyser | None, records: Iterable[SiteRecord]) -> Generator[Described, None, None]:
    """The records in order, each with its content and what `analyser` says. May raise Busy before the first."""
    root = site.settings.root.resolve()
    if analyser is None:
        yield from (_consistent(site, None, root, record, ()) for record in records)
        return
    waiting: deque[SiteRecord] = deque()

    def subjects() -> Iterator[Subject]:
        for record in records:
            waiting.append(record)
            if record.file:
                yield subject_of(record.file, root, record.entry.media_type, record.entry.sha256 or "")

    with closing(analyser.describe_ahead(subjects(), may_refuse=True)) as results:
        for _, result in results:
            while not waiting[0].file:
                yield Described(waiting.popleft())
            yield _consistent(site, analyser, root, waiting.popleft(), None if isinstance(result, Changed) else result)
    yield from map(Described, waiting)


def _consistent(
    site: Site, analyser: Analyser | None, root: Path, record: SiteRecord, descriptions: tuple[Description, ...] | None
) -> Described:
    """Start again while it is not too late, if the file has changed since it was described."""
    # Analysis can take long enough for a file to become private.
    is_current = time.monotonic() - record.seen < _RECHECK_SECONDS
    problem = CHANGING.reason
    for _ in range(ATTEMPTS + 1):
        if not is_current:
            earlier = record.entry
            record = site.refreshed(record.entry, SiteTree(site.settings), digest=True)
            if (earlier.sha256, earlier.media_type) != (record.entry.sha256, record.entry.media_type):
                descriptions = None
        if not record.file:
            return Described(record)
        try:
            if descriptions is None:
                subject = subject_of(record.file, root, record.entry.media_type, record.entry.sha256 or "")
                descriptions = analyser.describe(subject) if analyser else ()
            return Described(record, descriptions, _content(record, record.file))
        except (Changed, FileChanged):
            problem = CHANGING.reason
        except OSError as error:
            problem = error.strerror or str(error)
        is_current = False
    return Described(site.undelivered(record.entry, problem))


def _content(record: SiteRecord, file: SiteFile) -> Content:
    """Small files are read before anything of their record is sent, so they are never torn."""
    if file.size > _HELD_IN_MEMORY:
        file.open().close()
        return file
    data = file.head(file.size)
    if not record.entry.settled and hashlib.sha256(data).hexdigest() != record.entry.sha256:
        raise FileChanged
    return BytesContent(data)
