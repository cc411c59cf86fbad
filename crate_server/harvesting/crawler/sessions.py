"""Telling a session id from a `sid=` that names content, which must never be dropped."""

from collections import Counter
from collections.abc import Callable

from crate_server.harvesting.cookies import CookieJar
from crate_server.harvesting.crawler.addresses import sessionless
from crate_server.webcontent.session_ids import doubtful_ids, without_session_ids
from crate_server.webcontent.urls import Address

MAX_COMPARED = 8 * 2**20
_PROOFS = 3
"""Addresses at which a name must have been seen to carry fresh ids, before it is no longer tested."""

Probe = Callable[[Address], str | None]
"""Asks the site. Gives the answer as text, or None if the address may not or cannot be asked for."""


def without_cookies(text: str, cookies: CookieJar) -> str:
    """Without the ids that need no test: those with a telling name, and those that a cookie has too."""
    return without_session_ids(text, {value for value in doubtful_ids(text) if not cookies.has_value(value)})


class SessionIds:
    """What one crawl has found out about the doubtful ids of the site at `host`."""

    def __init__(self, host: str, cookies: CookieJar, probe: Probe) -> None:
        self._host = host
        self._cookies = cookies
        self._probe = probe
        self._known: set[str] = set()
        self._verdicts: dict[Address, bool] = {}
        self._content_pages: set[Address] = set()
        self._content_names: set[str] = set()
        self._proofs: Counter[str] = Counter()

    def plain(self, address: Address, *, may_ask: bool = True) -> Address:
        """The address without its session ids. It may take three requests."""
        ids = doubtful_ids(address.target)
        doubtful = {value: name for value, name in ids.items() if not self._cookies.has_value(value)}
        address = sessionless(address, doubtful)
        if doubtful and not self._is_session(address, doubtful, may_ask):
            return address
        self._known.update(ids)
        return sessionless(address) if doubtful else address

    def is_same_page(self, old: str, new: str) -> bool:
        """Whether two pages differ only in session ids. Ask after the new one's links were given to `plain`."""
        added = doubtful_ids(new).keys() - doubtful_ids(old).keys()
        is_explained = all(value in self._known or self._cookies.has_value(value) for value in added)
        return is_explained and without_session_ids(old) == without_session_ids(new)

    def _is_session(self, address: Address, ids: dict[str, str], may_ask: bool) -> bool:
        if address in self._verdicts:
            return self._verdicts[address]
        if sessionless(address) in self._content_pages:
            return False
        if address.host == self._host:
            if all(self._proofs[name] >= _PROOFS and name not in self._content_names for name in ids.values()):
                return True
            if may_ask and (verdict := self._test(address, ids)) is not None:
                return self._verdicts.setdefault(address, verdict)
        return self._known.issuperset(ids)

    def _test(self, address: Address, ids: dict[str, str]) -> bool | None:
        """Whether the site gives the same answer without the ids. Any that it writes twice alike name content."""
        plain = sessionless(address)
        answers = []
        for asked in (address, plain, plain):
            if (answer := self._probe(asked)) is None:
                return None
            answers.append(answer)
        given, first, second = answers
        written = {value: name for value, name in doubtful_ids(first).items() if not self._cookies.has_value(value)}
        lasting = written.keys() & doubtful_ids(second).keys()
        if lasting & ids.keys() or without_session_ids(given, lasting) != without_session_ids(first, lasting):
            self._content_pages.add(plain)
            self._content_names.update(ids.values())
            return False
        self._proofs.update({name for value, name in written.items() if value not in lasting})
        return True
