"""WSGI applications that the benchmarks start under gunicorn."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from oaipmh.common import Header, Identify
from oaipmh.server import BatchingServer

from benchmarks.rig import page_path
from crate_server import CrateMiddleware


def bare(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    """The cheapest application there is, and so the hardest to hide behind."""
    start_response("200 OK", [("Content-Type", "text/plain"), ("Content-Length", "5")])
    return [b"hello"]


def wrapped(config: str) -> WSGIApplication:
    return CrateMiddleware(bare, config=config)


class _InMemory:
    def __init__(self, count: int) -> None:
        self._date = datetime.now(UTC).replace(microsecond=0, tzinfo=None)
        names = (f"http://127.0.0.1:8000/{page_path(Path(), number)}" for number in range(count))
        self._headers = [Header(None, name, self._date, ["text:html"], False) for name in names]

    def identify(self) -> Identify:
        granularity = "YYYY-MM-DDThh:mm:ssZ"
        return Identify("Peer", "http://127.0.0.1/", "2.0", [], self._date, "no", granularity, [], False)

    def listIdentifiers(self, cursor: int, batch_size: int, **_: Any) -> list[Header]:
        return self._headers[cursor : cursor + batch_size]


def oaipmh_from_memory(count: int) -> WSGIApplication:
    server = BatchingServer(_InMemory(count), resumption_batch_size=1000)

    def application(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        body = server.handleRequest(dict(parse_qsl(environ["QUERY_STRING"])))
        start_response("200 OK", [("Content-Type", "text/xml"), ("Content-Length", str(len(body)))])
        return [body]

    return application
