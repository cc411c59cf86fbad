"""Facts that format 1, and the run logs of release 0.1, recorded only in a sentence. No other code reads one."""

import re

from crate_server.hub.model import Capture

_ADDRESS = re.compile(r"https?://\S+?(?=[.,;]?(?:\s|$))")


def capture_in(activity: str) -> Capture | None:
    """From the detail of a CAPTURE event, such as "Harvested https://example.org/modoai over OAI-PMH."."""
    match = _ADDRESS.search(activity)
    return Capture("crawl" if activity.startswith("Crawled") else "harvest", match[0]) if match else None


def was_denied_entity(error: str | None) -> bool:
    """From the error of a JHOVE description, for which a CRATE has no typed field."""
    return "denied an outside entity" in (error or "")
