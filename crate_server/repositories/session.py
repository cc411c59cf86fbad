"""Talking to a repository's server. No redirect or link is followed, so credentials go only where hub.toml says."""

import base64
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self
from urllib.parse import unquote

import httpcore
import httpx
from lxml import etree

from crate_server.config.sizes import format_size
from crate_server.crate import CrateError, FileContent
from crate_server.crate.xml_stream import parse_small
from crate_server.errors import CrateServerError, UsageError
from crate_server.harvesting.connections import BROKEN, HEADER_TIMEOUTS
from crate_server.harvesting.deadlines import DeadlinePassed
from crate_server.harvesting.proxies import UnusableProxyError
from crate_server.repositories.credentials import quoted, read_password, read_token
from crate_server.repositories.interface import NoSuchItemError, checked_identifier
from crate_server.repositories.settings import RepositorySettings
from crate_server.repositories.transport import DeadlineTransport
from crate_server.webcontent.http import USER_AGENT

Headers = Mapping[str, str] | None
Body = bytes | Path | None
MAX_DOCUMENT = 64 * 2**20
_MAX_ERROR_BODY = 2**18
_CONNECT_TIMEOUT = 30


class RepositorySession:
    """The HTTP client for one action on a repository.

    `action` completes "could not …" in every message. With `item`, a 404 or 410 means that there is no such item.
    """

    def __init__(self, settings: RepositorySettings, action: str, item: str | None = None) -> None:
        self._settings = settings
        self._item = item
        self._failure = f"The repository {settings.name} could not {action}"
        headers = {"User-Agent": USER_AGENT, "Accept-Encoding": "identity"}
        self._variable = None
        self._secrets = []
        if settings.type == "lrcrud":
            self._variable = settings.token_env
            self._secrets = [read_token(self._variable, f"the token of {settings.name}")]
            headers["Authorization"] = f"Bearer {self._secrets[0]}"
        elif settings.password_env:
            self._variable = settings.password_env
            password = read_password(self._variable, f"the password of {settings.user} at {settings.name}")
            self._secrets = [password, base64.b64encode(os.fsencode(f"{settings.user}:{password}")).decode()]
            headers["Authorization"] = f"Basic {self._secrets[1]}"
        timeout = httpx.Timeout(settings.timeout, connect=min(settings.timeout, _CONNECT_TIMEOUT))
        is_plain = settings.url.startswith("http:")
        # Loading the authorities' certificates takes longer than a small deposit, and plain HTTP has no use for them.
        tls = httpx.create_ssl_context(verify=not is_plain)
        transport = DeadlineTransport(tls, HEADER_TIMEOUTS * settings.timeout)
        self._client = httpx.Client(headers=headers, timeout=timeout, transport=transport)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def error(self, clause: str) -> CrateServerError:
        return CrateServerError(f"{self._failure}: {clause}.")

    @contextmanager
    def open(
        self, method: str, url: str, headers: Headers = None, body: Body = None, also: Collection[int] = ()
    ) -> Iterator[httpx.Response]:
        """Yields an unread answer whose status is a success, or one of `also`."""
        sent = dict(headers or {})
        if isinstance(body, Path):
            sent["Content-Length"] = str(body.stat().st_size)
        content = FileContent(body).chunks() if isinstance(body, Path) else body
        try:
            with self._client.stream(method, url, headers=sent, content=content) as response:
                if not response.is_success and response.status_code not in also:
                    raise self._refusal(response)
                yield response
        except UnusableProxyError as error:
            raise self.error(str(error)) from None
        except (httpcore.TimeoutException, DeadlinePassed):
            raise self.error(f"{self._settings.url} did not answer in time; try again, or raise timeout") from None
        except (httpcore.ConnectError, httpcore.ProxyError) as error:
            raise self.error(f"{self._settings.url} cannot be reached ({self._quoted(str(error))})") from None
        except (*BROKEN, httpx.HTTPError, httpx.InvalidURL) as error:
            raise self.error(f"the exchange broke off ({self._quoted(str(error))}); try again") from None

    def send(
        self, method: str, url: str, headers: Headers = None, body: Body = None, also: Collection[int] = ()
    ) -> httpx.Response:
        """For an answer of which only the status and the headers count."""
        with self.open(method, url, headers, body, also) as response:
            # Reading to the end keeps the connection for the next request.
            for _ in self.chunks(response, MAX_DOCUMENT):
                pass
            return response

    def created(self, response: httpx.Response) -> str:
        """The identifier of a new item: the last segment of its Location."""
        path = response.headers.get("Location", "").partition("?")[0]
        identifier = unquote(path.rstrip("/").rpartition("/")[2])
        if response.status_code == 201:
            with suppress(UsageError):
                return checked_identifier(identifier)
        raise self.error(f"it answered {response.status_code} and named no new item; check url in hub.toml")

    def chunks(self, response: httpx.Response, limit: int) -> Iterator[bytes]:
        if response.headers.get("Content-Encoding", "identity").lower() != "identity":
            raise self.error("it compressed its answer, though asked not to")
        declared = "0" if response.request.method == "HEAD" else response.headers.get("Content-Length", "0")
        size = 0
        for chunk in response.iter_raw():
            size += len(chunk)
            if max(size, int(declared)) > limit:
                raise self.error(f"its answer is larger than the limit of {format_size(limit)}")
            yield chunk

    def save(self, response: httpx.Response, path: Path) -> Path:
        with path.open("xb") as file:
            file.writelines(self.chunks(response, self._settings.transfer_limit))
        return path

    def read_xml(self, url: str, media_type: str) -> etree._Element:
        with self.open("GET", url, {"Accept": media_type}) as response:
            return self.parsed(response)

    def parsed(self, response: httpx.Response) -> etree._Element:
        data = b"".join(self.chunks(response, MAX_DOCUMENT))
        try:
            return parse_small(data)
        except CrateError as error:
            raise self.error(f"its answer cannot be read, as {self._quoted(str(error))}") from None

    def _refusal(self, response: httpx.Response) -> CrateServerError:
        status = response.status_code
        answer = f"it answered {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
        if response.is_redirect:
            target = self._quoted(response.headers.get("Location", "").partition("?")[0])
            answer += f" and points to {target}; set url in hub.toml to the address that it really has"
        elif status in (401, 403) and not self._variable:
            answer += "; set user and password_env in hub.toml"
        elif status in (401, 403):
            answer += f"; check the secret in {self._variable}{' and what it may do' if status == 403 else ''}"
        elif detail := self._quoted(_error_text(response)):
            answer += f" ({detail})"
        if self._item and status in (404, 410):
            return NoSuchItemError(f"The repository {self._settings.name} has no item {self._item}: {answer}.")
        return self.error(answer)

    def _quoted(self, text: str) -> str:
        return quoted(text, self._secrets)


def _error_text(response: httpx.Response) -> str:
    """A plain-text body, or the gist of a SWORD error document. An HTML page says nothing short."""
    data = b""
    for chunk in response.iter_raw():
        data += chunk
        if len(data) > _MAX_ERROR_BODY:
            return ""
    if response.headers.get("Content-Type", "").startswith("text/plain"):
        return data.decode(errors="replace")
    try:
        root = parse_small(data)
    except CrateError:
        return ""
    return " ".join(text for part in root.iterchildren("{*}summary", "{*}treatment") for text in part.itertext())
