"""What SWORD v2 deposits have in common.

SWORD cannot repeat a creation safely. So an item starts as a placeholder whose title holds the key, and the
depositor's items are searched for that title before another is made.
"""

from pathlib import Path
from urllib.parse import unquote

from lxml import etree

from crate_server.repositories.interface import checked_identifier
from crate_server.repositories.items import md5_of
from crate_server.repositories.session import RepositorySession

ATOM = "http://www.w3.org/2005/Atom"
ATOM_TYPE = "application/atom+xml"
PLACEHOLDER_TITLE = "Reserved for a package"


def placeholder_title(key: str) -> str:
    return f"{PLACEHOLDER_TITLE} ({key})"


def read_feed(session: RepositorySession, url: str, accept: str = ATOM_TYPE) -> list[etree._Element]:
    feed = session.read_xml(url, accept)
    if feed.tag != f"{{{ATOM}}}feed":
        raise session.error("it answered with no Atom feed; check url in hub.toml")
    return feed.findall(f"{{{ATOM}}}entry")


def find_placeholder(entries: list[etree._Element], key: str) -> str | None:
    for entry in entries:
        if any(placeholder_title(key) in "".join(title.itertext()) for title in entry.iterfind(f"{{{ATOM}}}title")):
            return checked_identifier(unquote(entry.findtext(f"{{{ATOM}}}id", "").strip().rpartition("/")[2]))
    return None


def deposit_headers(path: Path, media_type: str, packaging: str) -> dict[str, str]:
    return {
        "Content-Type": media_type,
        "Content-Disposition": f"attachment; filename=package{path.suffix.lower()}",
        # In SWORD the digest is in hex, against RFC 1864.
        "Content-MD5": md5_of(path).hex(),
        "Packaging": packaging,
    }
