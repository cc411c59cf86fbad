"""The sample site, as the compatibility tests publish it."""

import shutil
from contextlib import closing, contextmanager
from pathlib import Path

from crate_server import create_app
from tests.support.servers import serve_wsgi

SAMPLE_SITE = Path(__file__).parents[1] / "site"
FIXTURES = Path(__file__).parents[1] / "fixtures"


def copy_site(folder):
    return shutil.copytree(SAMPLE_SITE, folder / "site")


def publisher(folder, **settings):
    """A context manager for the application that publishes the sample site, by default with no analysers."""
    return closing(create_app(**{"root": SAMPLE_SITE, "state_dir": folder / "state", "plugin": [], **settings}))


@contextmanager
def published(folder, **settings):
    """Yields the site's URL, without a final slash."""
    with publisher(folder, **settings) as app, serve_wsgi(app) as url:
        yield url
