"""The XML that every response shares."""

import functools
import re
import time
from collections.abc import Mapping
from urllib.parse import quote

from crate_server.crate.xml_text import DECLARATION, attributes, escape

_XSI = ' xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
CLOSING = "</OAI-PMH>\n"
_NAMESPACE = "http://www.openarchives.org/OAI/2.0/"
_DELETED_HEADER = '<header status="deleted">'
_URI = re.compile(
    r"[A-Za-z][A-Za-z0-9+.-]*:(?://(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::[0-9]{1,5})?(?![^/?])|(?!//))"
    r"(?:[\w.~!$&'()*+,;=:@/?-]|%[0-9A-Fa-f]{2})*",
    re.ASCII,
)


@functools.lru_cache(maxsize=4096)
def datestamp(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


@functools.lru_cache(maxsize=16)
def schema_attributes(namespace: str, schema: str, prefix: str = "") -> str:
    """What the protocol asks of the root of a response or of a record's metadata."""
    declaration = {f"xmlns:{prefix}" if prefix else "xmlns": namespace}
    return attributes(**declaration) + _XSI + attributes(**{"xsi:schemaLocation": f"{namespace} {schema}"})


def opening(endpoint: str, arguments: Mapping[str, str], date: int) -> str:
    echoed = dict(arguments)
    if "identifier" in echoed:
        # The schema wants a URI here, and a mistaken identifier may be anything.
        echoed["identifier"] = quote(echoed["identifier"], safe="!$&'()*+,;=:@/?%[]", errors="surrogateescape")
        if not _URI.fullmatch(echoed["identifier"]):
            del echoed["identifier"]
    return (
        f"{DECLARATION}<OAI-PMH{schema_attributes(_NAMESPACE, f'{_NAMESPACE}OAI-PMH.xsd')}>\n"
        f"<responseDate>{datestamp(date)}</responseDate>\n<request{attributes(**echoed)}>{escape(endpoint)}</request>\n"
    )


def header(escaped_base: str, path: str, seconds: int, set_spec: str, deleted: bool) -> str:
    """Paths and sets hold nothing that XML must escape."""
    return (
        f"{_DELETED_HEADER if deleted else '<header>'}<identifier>{escaped_base}{path}</identifier>"
        f"<datestamp>{datestamp(seconds)}</datestamp><setSpec>{set_spec}</setSpec></header>\n"
    )
