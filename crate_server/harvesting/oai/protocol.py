"""Asking an OAI-PMH endpoint, and following its lists to their end in spite of what real servers do."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from crate_server.crate import CrateError
from crate_server.crate.xml_stream import GarbledError
from crate_server.crate_files.oai_response import COVERAGE_HEADER, OaiRecord, OaiResponse
from crate_server.harvesting.client import Client, FetchError, Response, TransientError
from crate_server.harvesting.endpoint import Endpoint

MAX_IDLE_PAGES = 1000
"""Pages in a row that bring nothing new."""
MAX_RESTARTS = 3
Take = Callable[[OaiRecord], None]


class OaiError(FetchError):
    """One of the protocol's own errors."""

    def __init__(self, url: str, code: str, message: str) -> None:
        super().__init__(url, f"the server answered {code}" + (f" ({message[:200].rstrip('.')})" if message else ""))
        self.code = code


class EndlessListError(FetchError):
    """The tokens lead nowhere, so it is unknown whether the list was seen whole."""


@dataclass
class ListPosition:
    """A place in the list of what changed `since` a date. `started` is the server's time when the list began."""

    since: str | None = None
    started: str | None = None
    token: str | None = None
    done: int = 0
    total: int | None = None


class OaiSession:
    """The OAI-PMH requests to one endpoint."""

    def __init__(
        self, client: Client, endpoint: Endpoint, spool_dir: Path, response_type: type[OaiResponse] = OaiResponse
    ) -> None:
        self._response_type = response_type
        self._client = client
        self._endpoint = endpoint
        self._spool_dir = spool_dir
        self.coverage: str | None = None
        """What the publisher last said of a list with `from`. Other servers say nothing."""

    def ask(
        self, arguments: Mapping[str, str], take: Callable[[OaiRecord, OaiResponse], None], attempts: int | None = None
    ) -> OaiResponse:
        """Hand each record to `take` as it arrives; a response that breaks is asked for again, from its start."""

        def consume(response: Response) -> OaiResponse:
            answer = self._response_type()
            self.coverage = response.headers.get(COVERAGE_HEADER, self.coverage)
            try:
                with closing(answer.records(response.chunks(), self._spool_dir)) as records:
                    for record in records:
                        if response.status == 200:
                            take(record, answer)
            except CrateError as error:
                if response.status == 200:
                    kind = TransientError if isinstance(error, GarbledError) else FetchError
                    raise kind(response.url, str(error)) from None
            # Some servers send the protocol's errors with an HTTP error status.
            if response.status != 200 and not answer.error_code:
                raise response.refusal()
            if not answer.error_code and answer.verb != arguments["verb"]:
                raise FetchError(response.url, f"it answers the verb {answer.verb} instead")
            return answer

        return self._client.fetch(self._endpoint.request(**arguments), consume, attempts=attempts)

    def get_record(self, identifier: str, prefix: str, take: Take) -> bool:
        """False if the server knows no such record."""
        arguments = {"verb": "GetRecord", "identifier": identifier, "metadataPrefix": prefix}
        answer = self.ask(arguments, lambda record, _: take(replace(record, identifier=identifier)), attempts=3)
        if answer.error_code != "idDoesNotExist":
            self._raise_error(arguments, answer)
        return not answer.error_code

    def formats(self) -> list[str]:
        return self.ask({"verb": "ListMetadataFormats"}, lambda *_: None).values.get("metadataPrefix", [])

    def pages(self, arguments: Mapping[str, str], position: ListPosition, take: Take) -> Iterator[str | None]:
        """Follow a list from `position`, and start it again if its token expires. `take` may get a record twice.

        After each page it yields the next token, and moves `position` there only when it is resumed.
        """
        for restarts_left in reversed(range(MAX_RESTARTS + 1)):
            try:
                yield from self._follow(arguments, position, take, wary=restarts_left == MAX_RESTARTS)
                return
            except OaiError:
                if position.token is None or not restarts_left:
                    raise
                position.token = None
                position.done = 0

    def _follow(
        self, arguments: Mapping[str, str], position: ListPosition, take: Take, *, wary: bool
    ) -> Iterator[str | None]:
        listed: set[int] = set()
        idle_tokens: set[str] = set()

        def counted(record: OaiRecord, answer: OaiResponse) -> None:
            position.started = position.started or answer.value("responseDate")
            if hash(record.identifier) not in listed:
                listed.add(hash(record.identifier))
                position.done += 1
                idle_tokens.clear()
            take(record)

        while True:
            asked = {"verb": arguments["verb"], "resumptionToken": position.token} if position.token else arguments
            answer = self.ask(asked, counted)
            position.started = position.started or answer.value("responseDate")
            # Some servers say noRecordsMatch of an expired token, so a list that ends short is asked for again.
            ends_short = wary and position.token and position.done < (position.total or 0)
            if answer.error_code != "noRecordsMatch" or ends_short:
                self._raise_error(asked, answer)
            position.total = answer.list_size
            token = answer.value("resumptionToken")
            yield token
            position.token = token
            if position.token is None:
                return
            # A token may stay the same while the pages move on, so only one that brings nothing new is a loop.
            if position.token in idle_tokens:
                raise EndlessListError(self._endpoint.url, "its list repeats a resumption token for ever")
            if len(idle_tokens) > MAX_IDLE_PAGES:
                raise EndlessListError(self._endpoint.url, f"{MAX_IDLE_PAGES:,} pages in a row brought no new record")
            idle_tokens.add(position.token)

    def _raise_error(self, arguments: Mapping[str, str], answer: OaiResponse) -> None:
        if answer.error_code:
            raise OaiError(self._endpoint.request(**arguments), answer.error_code, answer.value("error") or "")
