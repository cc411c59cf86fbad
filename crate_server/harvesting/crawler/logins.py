"""Crawling behind a login: what the user is told of a cookies.txt, and the links that would end the session."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote, urlsplit

from crate_server.harvesting.cookies import Cookie, CookieJar, source_name
from crate_server.hub import Omission, omission
from crate_server.webcontent.media_types import read_name
from crate_server.webcontent.urls import Address

_LOGOUT = re.compile(
    r"(?:(?<![a-zA-Z])|(?=[A-Z]))"
    r"(?i:(?:log|sign)[-_ +]?(?:out|off)|abmelden|ausloggen|d[eé]connexion|uitloggen)(?![a-z])"
)
_NEVER_A_LOGOUT = ("image/", "font/", "audio/", "video/", "text/css", "text/javascript", "application/pdf")

log = logging.getLogger(__name__)


def warn_of_login(cookies: Sequence[Cookie], source: Path | bytes, seed: Address) -> None:
    path = source_name(source)
    host_name = urlsplit(str(seed)).hostname or ""
    own = [cookie for cookie in cookies if cookie.is_for_host(host_name)]
    live = [cookie for cookie in own if not cookie.has_expired]
    if not own:
        log.warning("No cookie in %s is for %s, so the crawl is not logged in.", path, host_name)
    elif not live:
        log.warning("Every cookie for %s in %s has expired; log in and export them again.", host_name, path)
    else:
        if len(live) < len(own):
            log.warning("Of the %d cookies for %s in %s, %d expired.", len(own), host_name, path, len(own) - len(live))
        if not any(cookie.is_for(str(seed)) for cookie in live):
            log.warning(
                "No cookie in %s is sent to %s itself: they are for other paths, or only for https.", path, seed
            )
        log.warning("With --cookies the package holds what is behind the login; restrict it before you share it.")


def lost_login(jar: CookieJar, front: Address) -> list[Omission]:
    """At the end of a crawl with --cookies. Without the login, it saw only what any visitor does."""
    if jar.has_lost_given:
        log.warning("The site deleted a cookie from --cookies, so the login may have ended during the crawl.")
    host_name = urlsplit(str(front)).hostname or ""
    has_login = not jar.has_lost_given and any(cookie.is_for_host(host_name) for cookie in jar.given)
    return [] if has_login else [omission("login", (), 1)]


def is_logout(address: Address) -> bool:
    """By its words. An icon named sign-out.svg is none."""
    if not _LOGOUT.search(unquote(address.target)):
        return False
    return not (read_name(address.path).media_type or "").startswith(_NEVER_A_LOGOUT)
