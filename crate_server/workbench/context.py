"""One request, with what every page needs in order to answer it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment
from werkzeug.exceptions import BadRequest, NotFound
from werkzeug.routing import MapAdapter
from werkzeug.utils import redirect
from werkzeug.wrappers import Request, Response

from crate_server.errors import UsageError
from crate_server.hub import Hub, Package, Snapshot
from crate_server.workbench.access import AccessControl
from crate_server.workbench.jobs import JobQueue
from crate_server.workbench.page_cache import Filler, PageCache, open_page_cache
from crate_server.workbench.policies import page_policy

Route = tuple[str, str, Callable[..., Response]]
"""A method, a rule and its view. Links find the view by its name, so no two may share one."""
BUILD_WAIT_SECONDS = 5
"""How long a request waits for a page cache to be built before it answers that it is not ready."""
_PAGE_OF_FORM = {"collect": "home", "describe": "description", "restrict": "restrictions", "change_domain": "domains"}
"""These forms are answered with their pages."""


@dataclass
class RequestContext:
    """A request and the workbench's shared objects. `cleanup` closes what the view opened."""

    request: Request
    hub: Hub
    access: AccessControl
    jobs: JobQueue
    templates: Environment
    routes: MapAdapter
    cleanup: ExitStack = field(default_factory=ExitStack)
    caches: list[PageCache] = field(default_factory=list)

    def folder(self, name: str) -> Path:
        """Of a package in any state, also one that is lost."""
        return self.hub.package_folder(name) if name in self.hub.lost_names() else self.hub.existing_folder(name)

    def package(self, name: str) -> Package:
        try:
            self.hub.existing_folder(name)
        except UsageError:
            raise NotFound(f"The hub has no package {name!r}.") from None
        package = self.hub.package(name)
        self.cleanup.callback(package.close)
        return package

    def snapshot(self, name: str) -> Snapshot:
        """The one that the query names, or else the current one."""
        return self.package(name).snapshot(self.number("snapshot"))

    def page_cache(
        self, kind: str, snapshots: Sequence[Snapshot], fill: Filler, *, may_wait: bool = False
    ) -> PageCache:
        """With `may_wait`, for an answer that a reload would not bring back, it waits however long the build takes."""
        cache = open_page_cache(kind, snapshots, fill, None if may_wait else BUILD_WAIT_SECONDS)
        self.cleanup.callback(cache.close)
        self.caches.append(cache)
        return cache

    def discard_page_caches(self) -> bool:
        """After a failure that a damaged one may have caused. False if the request used none."""
        for cache in self.caches:
            cache.discard()
        return bool(self.caches)

    def text(self, key: str) -> str:
        return self.request.args.get(key, "")

    def number(self, key: str) -> int | None:
        text = self.text(key)
        if text and not (text.isascii() and text.isdigit() and len(text) < 10):
            raise BadRequest(f"{key} must be a whole number.")
        return int(text) if text else None

    def page_number(self, key: str = "page") -> int:
        return self.number(key) or 1

    def url(self, view: str, snapshot: Snapshot | None = None, **values: Any) -> str:
        about = {"name": snapshot.package.name, "snapshot": snapshot.number} if snapshot else {}
        return self.routes.build(view, about | values)

    def url_with(self, **changed: Any) -> str:
        """This page, with these parts of its query changed."""
        view, parts = self.routes.match()
        return self.routes.build(_PAGE_OF_FORM.get(view, view), self.request.args.to_dict() | dict(parts) | changed)

    def render(self, template: str, status: int = 200, /, *, policy: str | None = None, **values: Any) -> Response:
        page = self.templates.get_template(f"{template}.html").render(context=self, url=self.url, **values)
        headers = {"Content-Security-Policy": policy or page_policy()}
        return Response(page.encode(errors="replace"), status, headers, content_type="text/html; charset=utf-8")

    def redirect_to(self, view: str, **values: Any) -> Response:
        return redirect(self.url(view, **values), 303)
