"""Finding the user's Chromium, and making sure that it starts."""

import os
import shutil
from contextlib import closing
from functools import cache
from importlib.util import find_spec

from crate_server.errors import UsageError

VARIABLE = "CRATE_BROWSER"
_NAMES = (
    *("chromium", "chromium-browser", "google-chrome", "google-chrome-stable"),
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)


def find_browser() -> str:
    """The path of a Chromium that works. Raises CrateServerError."""
    if find_spec("playwright") is None:
        raise UsageError("--browser needs Playwright; run `pip install 'crate-server[browser]'`.")
    named = os.environ.get(VARIABLE)
    program = next(filter(None, map(shutil.which, [os.path.expanduser(named)] if named else _NAMES)), None)
    if program is None and named:
        raise UsageError(f"{VARIABLE} is {named!r}, which is no program; set it to the path of Chromium.")
    if program is None:
        raise UsageError(f"--browser needs Chromium, and none is on PATH; install it, or set {VARIABLE} to its path.")
    _check_start(program)
    return program


@cache
def _check_start(program: str) -> None:
    """Pages are opened after the rest of the crawl, which would be late to learn this."""
    from crate_server.harvesting.crawler.browser.chromium import Chromium

    with closing(Chromium(program)) as chromium:
        chromium.start()
