"""The screenshot of a package's front page, for the home page, which opens no package's index itself."""

from werkzeug.exceptions import NotFound
from werkzeug.wrappers import Response

from crate_server.harvesting.crawler.browser import front_page_screenshot
from crate_server.workbench.context import RequestContext, Route


def screenshot(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    if (file := front_page_screenshot(snapshot)) is None:
        raise NotFound("This snapshot has no screenshot; crawl the site with a browser.")
    return context.redirect_to("file_content", snapshot=snapshot, path=file.path)


ROUTES: tuple[Route, ...] = (("GET", "/packages/<name>/screenshot", screenshot),)
