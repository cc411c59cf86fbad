"""Resumption tokens. Each holds its whole position and is signed, so any worker can resume it and none is stored."""

import base64
import hmac
import json
from dataclasses import astuple, dataclass

from oaipmh.error import BadResumptionTokenError

from crate_server.publisher.site.entries import Selection

_VERSION = 2


@dataclass(frozen=True)
class TokenPosition:
    """A place in a list that began at `started`: after the entry with this id, `cursor` records sent of `total`."""

    verb: str
    prefix: str
    selection: Selection
    started: int
    total: int
    after: int = 0
    cursor: int = 0


def write_token(position: TokenPosition, secret: bytes) -> str:
    _verb, prefix, (start, end, set_spec, *_), *progress = astuple(position)
    fields = [prefix, start, end, set_spec, *progress]
    body = _unpadded(json.dumps(fields, separators=(",", ":")).encode())
    return f"{body}.{_signature(position.verb, body, secret)}"


def read_token(token: str, verb: str, secret: bytes) -> TokenPosition:
    body, _, signature = token.partition(".")
    if not token.isascii() or not hmac.compare_digest(signature, _signature(verb, body, secret)):
        raise BadResumptionTokenError("This catalog did not give out that token for this verb; start the list again.")
    prefix, start, end, set_spec, *progress = json.loads(base64.urlsafe_b64decode(body + "=="))
    return TokenPosition(verb, prefix, Selection(start, end, set_spec), *progress)


def _signature(verb: str, body: str, secret: bytes) -> str:
    return _unpadded(hmac.digest(secret, f"{_VERSION} {verb} {body}".encode(), "sha256")[:15])


def _unpadded(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")
