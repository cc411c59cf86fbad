"""Facts that format 1, and the run logs of release 0.1, recorded only in a sentence. No other code reads one."""

import re

from crate_server.hub.model import Capture

_ADDRESS = re.compile(r"https?://\S+?(?=[.,;]?(?:\s|$))")
_WARC_IMPORT = re.compile(r"Imported .* as warc(, version \d+ of \d+)?\.", re.DOTALL)


def capture_in(activity: str) -> Capture | None:
    """From the detail of a CAPTURE event, such as "Harvested https://example.org/modoai over OAI-PMH."."""
    match = _ADDRESS.search(activity)
    return Capture("crawl" if activity.startswith("Crawled") else "harvest", match[0]) if match else None


def is_warc_import(activity: str) -> bool:
    """From the detail of an INGESTION event, such as "Imported a.warc.gz as warc, version 1 of 2."."""
    return _WARC_IMPORT.fullmatch(activity) is not None


def was_denied_entity(error: str | None) -> bool:
    """From the error of a JHOVE description, for which a CRATE has no typed field."""
    return "denied an outside entity" in (error or "")
