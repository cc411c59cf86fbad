"""Who may use the workbench: the Host header, the password, and the origin of a change."""

import hmac
import re
import secrets
import socket
import threading
import time
from collections import deque
from collections.abc import Iterable

from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Forbidden, MisdirectedRequest, TooManyRequests, Unauthorized
from werkzeug.wrappers import Request

from crate_server.errors import UsageError
from crate_server.webcontent.http import is_ip_address, is_loopback

PASSWORD_VARIABLE = "CRATE_WORKBENCH_PASSWORD"
GUESSES_A_MINUTE = 10
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]{1,5})?")


class AccessControl:
    """The checks on a request. The server listens on `address`, and browsers may also reach it as `host_names`."""

    def __init__(self, address: str, password: str | None, host_names: Iterable[str]) -> None:
        names = {_checked_host_name(name) for name in host_names}
        self._is_local = is_loopback(address)
        if not password and (names or not self._is_local):
            where = f"as {min(names)}" if self._is_local else f"on {address}"
            raise UsageError(f"Other machines can reach a workbench {where}; set a password in {PASSWORD_VARIABLE}.")
        self._names = names if self._is_local else names | {address.lower(), socket.gethostname().lower()}
        self._password = password
        self._secret = secrets.token_bytes(32)
        self._guesses: deque[tuple[float, str | None]] = deque(maxlen=10_000)
        self._lock = threading.Lock()
        self.form_token = self.sign("form")

    def sign(self, text: str) -> str:
        """A token for `text` that nobody else can make, good until the workbench stops."""
        return hmac.digest(self._secret, text.encode(), "sha256").hex()[:32]

    def check_host(self, request: Request) -> None:
        """A stranger's name that resolves to this machine would make the workbench part of the stranger's site."""
        host = _host_of(request.headers.get("Host", ""))
        if not host or not (is_loopback(host) or host in self._names or (not self._is_local and is_ip_address(host))):
            raise MisdirectedRequest("The workbench does not answer to this name; if it should, add --host-name.")

    def check_password(self, request: Request) -> None:
        if not self._password:
            return
        given = request.authorization.password if request.authorization else None
        with self._lock:
            while self._guesses and self._guesses[0][0] < time.monotonic() - 60:
                self._guesses.popleft()
            if sum(client == request.remote_addr for _, client in self._guesses) >= GUESSES_A_MINUTE:
                raise TooManyRequests("There were too many wrong passwords; try again in a minute.", retry_after=60)
            if given and same_secret(given, self._password):
                return
            if given:
                self._guesses.append((time.monotonic(), request.remote_addr))
        raise Unauthorized(
            "Give the workbench's password, with any user name.",
            www_authenticate=WWWAuthenticate("basic", {"realm": "CRATE workbench", "charset": "UTF-8"}),
        )

    def check_origin(self, request: Request) -> None:
        """Another site may link to a page. It may not embed one, and only our own forms change anything."""
        is_foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if request.method in ("GET", "HEAD"):
            if is_foreign and request.headers.get("Sec-Fetch-Dest") != "document":
                raise Forbidden("Other sites cannot embed the workbench.")
            return
        host = request.headers["Host"]
        if is_foreign or request.headers.get("Origin") not in (None, f"http://{host}", f"https://{host}"):
            raise Forbidden("The request came from another site, so nothing was changed.")

    def check_token(self, request: Request) -> None:
        """This reads the body, so it comes after every check that needs only the headers."""
        if request.method not in ("GET", "HEAD") and not same_secret(request.form.get("token", ""), self.form_token):
            raise Forbidden("The form is out of date, so nothing was changed; reload its page and try again.")


def same_secret(given: str, expected: str) -> bool:
    return hmac.compare_digest(*(text.encode("utf-8", "surrogatepass") for text in (given, expected)))


def _host_of(authority: str) -> str | None:
    match = _HOST.fullmatch(authority.lower())
    return match[1] or match[2] if match else None


def _checked_host_name(name: str) -> str:
    if host := _host_of(name):
        return host
    raise UsageError(f"--host-name must be a name such as archive.example.org, not {name!r}.")
