"""The package's side of a crawl: what it has already, and analysing and storing what is new."""

import hashlib
import json
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from crate_server.analysis import Analyser, Changed, Subject
from crate_server.crate import BytesContent, Crate, Description, Expression, Resource
from crate_server.crate.spool import SpooledContent
from crate_server.errors import CrateServerError
from crate_server.harvesting.crawler.addresses import Scope
from crate_server.harvesting.crawler.fetching import Download
from crate_server.harvesting.crawler.frontier import Frontier, FrontierEntry, Validators
from crate_server.harvesting.crawler.headers import stored_validators
from crate_server.harvesting.crawler.sessions import MAX_COMPARED, SessionIds
from crate_server.hub import REDIRECTS_NAME, Provenance, StoredFile, Update, read_redirects
from crate_server.storage.safe_names import local_planner
from crate_server.webcontent.pages import WebPage


class CrawlStore:
    """The package as a crawl sees it. With `full`, nothing that it holds is taken on trust."""

    def __init__(self, update: Update, frontier: Frontier, analyser: Analyser, full: bool) -> None:
        self._update = update
        self._frontier = frontier
        self._analyser = analyser
        self._full = full
        self._redirects: dict[str, Any] = {}
        # Validation reports a damaged list; it must not stop the crawl that writes the next.
        with suppress(CrateServerError):
            self._redirects = read_redirects(update.parent) if update.parent else {}
        self.buffered: list[Download] = []
        if full:
            update.find_damage()

    def is_withdrawn(self, path: str) -> bool:
        return self._update.package is not None and path in self._update.package.withdrawn.paths

    def validators(self, path: str) -> Validators:
        """What to ask conditionally with. Nothing if a 304 would leave us without the file."""
        file = self._update.file(path)
        package = self._update.package
        if self._full or not (file and self._update.locate(file).is_file()):
            return Validators()
        if remembered := self._frontier.validators(path, file.sha256):
            return remembered
        with suppress(CrateServerError):
            return stored_validators(package.descriptions(file) if package else ())
        return Validators()

    def held_entries(self, scope: Scope, sessions: SessionIds) -> Iterator[FrontierEntry]:
        """The held files and redirects that this crawl answers for, whether or not anything still links to them."""
        files = self._update.parent.site_files() if self._update.parent else ()
        for places in (((file.path, file.url) for file in files), ((path, None) for path in self._redirects)):
            for path, url in places:
                address = scope.address_of(path, url)
                if not (address and (scope.follows(address) or path.startswith("//"))):
                    continue
                # Earlier releases stored pages under their session ids, which are of no use now.
                if sessions.plain(address) == address:
                    yield FrontierEntry(path, address.target, "link", self._frontier.last_depth(path))

    def held_redirect(self, path: str) -> str | None:
        """The identity that an earlier run was sent on to."""
        return self._redirects[path]["to"] if path in self._redirects else None

    def take(self, download: Download, page: WebPage | None, sessions: SessionIds) -> None:
        """Store a download, or keep it for `flush` if tools are to see it, unless it brings nothing new."""
        held = self._update.file(download.entry.path)
        is_same = held and (held.sha256, held.media_type) == (download.sha256, download.media_type)
        is_other_session = held and page and not is_same and self._differs_only_in_session(held, download, sessions)
        if ((is_same or is_other_session) and not self._full) or self.is_withdrawn(download.entry.path):
            download.discard()
        elif self._analyser.has_tools:
            self.buffered.append(download)
        else:
            self._add(download, download.content, (), page)

    def flush(self) -> None:
        """Analyse what was taken, side by side, and add it to the update."""
        if not self.buffered:
            return
        downloads, self.buffered = self.buffered, []
        with tempfile.TemporaryDirectory(dir=self._update.spool_dir) as folder:
            subjects = (
                _named_subject(download, Path(folder, str(number))) for number, download in enumerate(downloads)
            )
            with closing(self._analyser.describe_ahead(subjects)) as described:
                for download, (subject, descriptions) in zip(downloads, described, strict=True):
                    if isinstance(descriptions, Changed):
                        self._frontier.settle(download.entry.path, "failed", "a tool altered it during its analysis")
                    else:
                        self._add(download, subject.path, descriptions)

    def attach_redirects(self) -> None:
        """Like a file, a redirect stays until its address gives another answer."""
        redirects = dict(self._redirects)
        for outcome in ("fetched", "unchanged", "missing", "redirect-loop"):
            for path, _ in self._frontier.with_outcome(outcome):
                redirects.pop(path, None)
        redirects.update((path, json.loads(detail)) for path, detail in self._frontier.with_outcome("redirect"))
        if redirects != self._redirects:
            data = json.dumps(redirects, indent=1, sort_keys=True).encode() + b"\n"
            self._update.attach(REDIRECTS_NAME, data, "application/json")

    def _differs_only_in_session(self, held: StoredFile, download: Download, sessions: SessionIds) -> bool:
        if held.media_type != download.media_type or max(held.size, download.size) > MAX_COMPARED:
            return False
        new = download.read()
        with suppress(OSError):
            old = self._update.locate(held).read_bytes()
            is_intact = hashlib.sha256(old).hexdigest() == held.sha256
            return is_intact and sessions.is_same_page(old.decode("latin-1"), new.decode("latin-1"))
        return False

    def _add(
        self, download: Download, body: bytes | Path, descriptions: tuple[Description, ...], page: WebPage | None = None
    ) -> None:
        content: BytesContent | SpooledContent
        if isinstance(body, Path):
            # The update moves a file that lies directly in its spool folder, and would copy any other.
            content = SpooledContent(body.rename(self._update.spool_dir / f"download-{download.sha256}"))
        else:
            content = BytesContent(body)
        expression = Expression(download.media_type, content, download.size, download.sha256)
        resource = Resource((expression,), download.entry.path, download.url, download.modified)
        crate = Crate(download.url, (download.headers, *descriptions), resource)
        stated = None if download.content_type in ("", download.media_type) else download.content_type
        self._update.add(crate, refresh=self._full, provenance=Provenance(content_type=stated), page=page)


def _named_subject(download: Download, root: Path) -> Subject:
    """Give a download its name on the site, which tools print and which some go by."""
    path = root / local_planner().assign(download.entry.path)
    path.parent.mkdir(parents=True)
    if isinstance(download.content, Path):
        download.content.rename(path)
    else:
        path.write_bytes(download.content)
    return Subject(path, root, download.media_type, download.sha256)
