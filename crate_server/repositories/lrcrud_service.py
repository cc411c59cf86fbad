"""The LRCRUD service: a WSGI application that puts any repository behind POST, PUT, GET and DELETE."""

import hmac
import logging
from collections.abc import Iterable
from contextlib import ExitStack
from urllib.parse import quote
from uuid import NAMESPACE_URL, uuid4, uuid5
from wsgiref.types import StartResponse, WSGIEnvironment

from werkzeug.exceptions import ClientDisconnected
from werkzeug.wrappers import Request, Response

from crate_server.config.sizes import format_size
from crate_server.config.terminal import printable
from crate_server.crate import FileContent
from crate_server.crate.xml_stream import blocks
from crate_server.errors import CrateServerError, UsageError
from crate_server.repositories import content_md5
from crate_server.repositories.credentials import TOKEN_VARIABLE, quoted, read_token
from crate_server.repositories.interface import (
    ClosedItemError,
    NoSuchItemError,
    NotOfferedError,
    Repository,
    UnusableItemError,
    checked_identifier,
)
from crate_server.repositories.items import ZIP_NAME, as_zip

__all__ = ["LrcrudService"]

GOOD_TOKEN_LENGTH = 16
_STATUSES = {UsageError: 400, UnusableItemError: 400, NoSuchItemError: 404, ClosedItemError: 409, NotOfferedError: 501}

log = logging.getLogger(__name__)


class LrcrudService:
    """The WSGI application. Every request must carry the token, which by default is the value of CRATE_LRCRUD_TOKEN."""

    def __init__(self, repository: Repository, token: str | None = None) -> None:
        self._repository = repository
        self._token = token or read_token(TOKEN_VARIABLE, "a token for clients, such as `openssl rand -hex 32` prints")
        if len(self._token) < GOOD_TOKEN_LENGTH:
            log.warning("A token of under %d characters can be guessed; choose a longer one.", GOOD_TOKEN_LENGTH)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        request = Request(environ)
        try:
            response = self._answer(request)
        except CrateServerError as error:
            response = self._refuse(_STATUSES.get(type(error), 502), str(error))
        except OSError as error:
            response = self._refuse(500, f"The service cannot read or write its files: {error.strerror}.")
        cause = f" {response.get_data(as_text=True)}" if response.status_code >= 400 else ""
        log.info("%s", quoted(f"{request.method} {request.path} {response.status_code}{cause}", [self._token]))
        return response(environ, start_response)

    def _answer(self, request: Request) -> Response:
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(offered.strip().encode(), self._token.encode()):
            return self._refuse(401, "Send the token as Authorization: Bearer TOKEN.", {"WWW-Authenticate": "Bearer"})
        # WSGI has decoded the path, so the slash of a handle is back.
        name = request.path.removeprefix("/")
        if request.method == "POST":
            return self._reserve(request, checked_identifier(name) if name else None)
        actions = {"GET": self._get, "HEAD": self._get, "PUT": self._put, "DELETE": self._delete} if name else {}
        if request.method not in actions:
            hint = "POST to a collection; PUT, GET or DELETE an item."
            return self._refuse(405, hint, {"Allow": ", ".join(["POST", *actions])})
        return actions[request.method](request, checked_identifier(name))

    def _reserve(self, request: Request, collection: str | None) -> Response:
        if request.content_length:
            return self._refuse(400, "POST only reserves an identifier; send the zip to it with PUT.")
        given = request.headers.get("Idempotency-Key", "").strip('" ')
        key = uuid5(NAMESPACE_URL, f"{collection or ''} {given}") if given else uuid4()
        identifier = self._repository.reserve(str(key), collection)
        return Response(status=201, headers={"Location": request.root_url + quote(identifier, safe="")})

    def _put(self, request: Request, identifier: str) -> Response:
        limit = self._repository.settings.transfer_limit
        if request.content_length is None:
            return self._refuse(411, "The zip is refused, as it has no Content-Length.")
        if request.content_length > limit:
            return self._refuse(413, f"The zip is larger than the limit of {format_size(limit)}.")
        with self._repository.scratch() as scratch:
            md5 = request.headers.get("Content-MD5")
            try:
                content_md5.receive(blocks(request.stream), scratch / ZIP_NAME, str(request.content_length), md5)
            except content_md5.TransferError as error:
                return self._refuse(400, f"The zip is refused, as {error}.")
            except ClientDisconnected:
                return self._refuse(400, "The zip is refused, as it ends before its Content-Length.")
            self._repository.put(identifier, scratch / ZIP_NAME)
        return Response(status=204)

    def _get(self, request: Request, identifier: str) -> Response:
        with ExitStack() as cleanup:
            fetched, zipped = (cleanup.enter_context(self._repository.scratch()) for _ in range(2))
            archive = as_zip(self._repository.get(identifier, fetched), zipped)
            response = Response(FileContent(archive).chunks(), headers=content_md5.headers_for(archive))
            response.call_on_close(cleanup.pop_all().close)
            return response

    def _delete(self, request: Request, identifier: str) -> Response:
        self._repository.delete(identifier)
        return Response(status=204)

    def _refuse(self, status: int, sentence: str, headers: dict[str, str] | None = None) -> Response:
        text = printable(sentence.replace(self._token, "***"))
        return Response(f"{text}\n", status, {"X-Content-Type-Options": "nosniff", **(headers or {})})
