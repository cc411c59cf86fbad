"""The picture of the front page. It is a derivative of that page, and so is withdrawn and restricted with it."""

from collections.abc import Iterable

from crate_server.crate import BytesContent, Expression
from crate_server.crate.times import timestamp
from crate_server.hub import PICTURED_FILE, SCREENSHOT_RULE, Migration, Snapshot, StoredFile, Update

WIDTH = 1280
HEIGHT = 800


def front_page_screenshot(snapshot: Snapshot) -> StoredFile | None:
    """A PNG. Like any file, it may be restricted. Of several sections' front pages, the topmost counts."""
    screenshots = (file for file in snapshot.derivatives() if file.is_screenshot)
    return min(screenshots, key=lambda file: file.path.count("/"), default=None)


def keep_screenshot(update: Update, page: StoredFile, png: bytes, shown: Iterable[str], browser_version: str) -> None:
    """No two pictures need be alike, so a new one is kept only with other changes, or if the page has none."""
    held = update.parent.derivatives(page.path) if update.parent else ()
    if update.is_changed() or not any(file.is_screenshot for file in held):
        settings = (("window", f"{WIDTH}x{HEIGHT}"), *((PICTURED_FILE, path) for path in sorted(shown)))
        made = Migration(SCREENSHOT_RULE, timestamp(), (("Chromium", browser_version),), settings)
        update.add_derivative(page, made, ".png", Expression("image/png", BytesContent(png)))
