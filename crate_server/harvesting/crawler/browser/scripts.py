"""The scripts that run in the browser's pages. The replay shares some, so that a page behaves as in the crawl."""

from functools import cache
from importlib.resources import files

SAME_RANDOM = "same_random.js"
IDLE_SERVICE_WORKER = "idle_service_worker.js"


@cache
def page_script(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
