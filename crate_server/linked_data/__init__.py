"""Packages as RDF, queries over them, and rules that find ambiguous metadata.

Its modules import pyoxigraph, so call `require_extra` before you import one.
"""

from crate_server.errors import UsageError

QUERY_SECONDS = 60
RULE_SECONDS = 600


def require_extra() -> None:
    try:
        import pyoxigraph  # noqa: F401
    except ImportError:
        raise UsageError("Linked data needs pyoxigraph; install it with `pip install 'crate-server[rdf]'`.") from None
