"""The LRCRUD client: an item's address is the service's, a slash, and its identifier as one path segment."""

from pathlib import Path
from urllib.parse import quote

from crate_server.repositories import content_md5
from crate_server.repositories.interface import ClosedItemError, Repository
from crate_server.repositories.items import ZIP_NAME, as_zip
from crate_server.repositories.session import RepositorySession


class LrcrudRepository(Repository):
    """A repository behind an LRCRUD service."""

    def reserve(self, key: str, collection: str | None = None) -> str:
        url = self._url(collection or self.settings.collection or "")
        with RepositorySession(self.settings, "reserve an identifier") as session:
            return session.created(session.send("POST", url, {"Idempotency-Key": f'"{key}"'}))

    def put(self, identifier: str, item: Path) -> None:
        with RepositorySession(self.settings, f"store {identifier}", identifier) as session, self.scratch() as scratch:
            archive = as_zip(item, scratch)
            response = session.send("PUT", self._url(identifier), content_md5.headers_for(archive), archive, [409])
            if response.status_code == 409:
                raise ClosedItemError(f"The item {identifier} of {self.name} cannot be changed.")

    def get(self, identifier: str, scratch: Path) -> Path:
        session = RepositorySession(self.settings, f"send {identifier}", identifier)
        with session, session.open("GET", self._url(identifier)) as response:
            chunks = session.chunks(response, self.settings.transfer_limit)
            md5 = response.headers.get("Content-MD5")
            try:
                content_md5.receive(chunks, scratch / ZIP_NAME, response.headers.get("Content-Length"), md5)
            except content_md5.TransferError as error:
                raise session.error(f"the zip that arrived is refused, as {error}") from None
        return scratch / ZIP_NAME

    def delete(self, identifier: str) -> None:
        with RepositorySession(self.settings, f"delete {identifier}", identifier) as session:
            session.send("DELETE", self._url(identifier))

    def _url(self, identifier: str) -> str:
        return f"{self.settings.url}/{quote(identifier, safe='')}"
