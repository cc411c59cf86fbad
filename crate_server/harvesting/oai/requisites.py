"""After a harvest's records: crawling for what its pages need from outside the site, which no endpoint can give."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass

from crate_server.analysis import Analyser, analysis_settings
from crate_server.config.progress import Progress
from crate_server.harvesting.client import RetryPolicy
from crate_server.harvesting.crawler import left_out
from crate_server.harvesting.crawler.addresses import HarvestedScope
from crate_server.harvesting.crawler.frontier import Frontier, FrontierEntry
from crate_server.harvesting.crawler.headers import is_fetched_requisite
from crate_server.harvesting.crawler.limits import DEFAULT_CONCURRENCY, CrawlLimits
from crate_server.harvesting.crawler.links import LinkFollower
from crate_server.harvesting.crawler.other_hosts import Admission, OtherHostsClient
from crate_server.harvesting.crawler.politeness import PoliteClient, RateLimiter
from crate_server.harvesting.crawler.store import CrawlStore
from crate_server.harvesting.crawler.walk import CrawlLoop
from crate_server.harvesting.ending import RunEnding
from crate_server.harvesting.result import Failure
from crate_server.hub import Omission, StoredFile, Update
from crate_server.webcontent.pages import REFERRING_TYPES, bare_type
from crate_server.webcontent.urls import Address, address_of_path, parse_address

_LIMITS = CrawlLimits()


@dataclass(frozen=True)
class MissedRequisites:
    """What was not fetched."""

    failures: tuple[Failure, ...] = ()
    excluded: tuple[str, ...] = ()
    omissions: tuple[Omission, ...] = ()
    looping: tuple[Failure, ...] = ()


@dataclass(frozen=True)
class RequisiteStage:
    """The last stage of a harvest of `url`, as the user gave it, that admits other hosts."""

    url: str
    admission: Admission
    retry_policy: RetryPolicy | None

    def run(
        self, ending: RunEnding, full: bool, progress: Progress, checkpoint: Callable[[], None]
    ) -> MissedRequisites:
        update, hub = ending.update, ending.hub
        if (root := parse_address(update.site_url or "")) is None:
            return MissedRequisites()
        analysis = analysis_settings(hub.settings.analysis, hub.folder, f"[analysis] of {hub.folder / 'hub.toml'}")
        policy = self.retry_policy or _LIMITS.retry_policy()
        limiter = RateLimiter(0, time.monotonic() + _LIMITS.max_time)
        with ExitStack() as cleanup:
            # A resumed harvest finds the files that it has stored, so the frontier need not be resumed.
            frontier = Frontier(update.work_dir, update.event, None, _LIMITS.frontier_capacity)
            cleanup.enter_context(closing(frontier))
            store = CrawlStore(update, frontier, cleanup.enter_context(Analyser(analysis)), full)
            loop = CrawlLoop(
                client=cleanup.enter_context(PoliteClient(self.url, limiter, (), policy)),
                others=cleanup.enter_context(OtherHostsClient(self.url, limiter, self.admission, policy)),
                start=_HarvestedPages(
                    HarvestedScope(root, root, root.path), root, update, frontier, self._is_new(update)
                ),
                update=update,
                frontier=frontier,
                store=store,
                limits=_LIMITS,
                concurrency=DEFAULT_CONCURRENCY,
                exclusions=ending.exclusions,
                save_update=lambda _: checkpoint(),
            )
            with closing(loop):
                loop.run(progress)
            store.attach_redirects()
            left_out.write_log(frontier, update.log)
            missed = MissedRequisites(
                tuple(left_out.failures(frontier)),
                tuple(left_out.excluded_paths(frontier)),
                tuple(left_out.omissions(frontier)),
                tuple(left_out.looping(frontier)),
            )
            if ending.review:
                frontier.forget_fetched()
            frontier.clear()
            return missed

    def _is_new(self, update: Update) -> bool:
        """Whether the package's last capture admitted less."""
        capture = update.parent.head.capture if update.parent else None
        wanted = {("allow-host", host) for host in self.admission.allow_hosts}
        wanted |= {("requisites", "any")} if self.admission.any_public else set()
        return not (capture and wanted <= set(capture.options))


@dataclass(frozen=True)
class _HarvestedPages:
    """The start of that crawl. Without `read_all`, an unchanged page is read only if it is known to refer outside."""

    scope: HarvestedScope
    front: Address
    update: Update
    frontier: Frontier
    read_all: bool

    def queue_seeds(self, links: LinkFollower) -> None:
        for file in self.update.site_files():
            address = address_of_path(file.path, str(self.scope.root))
            if address is None or is_fetched_requisite(self.update, file):
                continue
            entry = FrontierEntry(
                file.path, self.scope.target_of(parse_address(file.url or "") or address), "requisite"
            )
            if file.path.startswith("//"):
                self.frontier.add(entry)
                self.frontier.settle(file.path, "kept")
            if self._may_refer_outside(file) and (content := self.update.locate(file)).is_file():
                links.follow_content(entry, content, file.media_type)

    def _may_refer_outside(self, file: StoredFile) -> bool:
        if bare_type(file.media_type) not in REFERRING_TYPES:
            return False
        parent = self.update.parent
        if self.read_all or parent is None or file.capture == self.update.event:
            return True
        return any(path.startswith("//") for path in parent.page(file).requisites)
