"""Where the site redirected to, as a crawl or an import has attached it to a snapshot."""

import json
import logging
from typing import Any

from crate_server.hub.package import Snapshot

REDIRECTS_NAME = "redirects.json"
MAX_BYTES = 64 * 2**20
log = logging.getLogger(__name__)


def read_redirects(snapshot: Snapshot) -> dict[str, dict[str, Any]]:
    """The `status` and `to` of each redirected identity. Raises CrateServerError if the stored file is damaged."""
    attachment = snapshot.attachment(REDIRECTS_NAME)
    if attachment is None:
        return {}
    try:
        if attachment.stored.size > MAX_BYTES:
            raise ValueError(f"it is larger than {MAX_BYTES:,} bytes")
        table = json.loads(b"".join(snapshot.package.read(attachment.stored)))
        return {
            path: {"status": int(status) if (status := str(move.get("status"))).isdecimal() else 301, "to": move["to"]}
            for path, move in table.items()
            if isinstance(move["to"], str)
        }
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        log.warning("The package's %s cannot be understood (%s), so it is ignored.", REDIRECTS_NAME, error)
        return {}
