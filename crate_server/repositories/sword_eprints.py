"""EPrints 3.4 over SWORD v2: EP3 XML with the files inside, in both directions."""

from pathlib import Path
from urllib.parse import quote

from crate_server.crate.xml_text import DECLARATION, element
from crate_server.errors import UsageError
from crate_server.repositories import sword
from crate_server.repositories.interface import Repository, UnusableItemError
from crate_server.repositories.items import unpacked
from crate_server.repositories.session import RepositorySession

EP3 = "http://eprints.org/ep2/data/2.0"
EP3_TYPE = "application/vnd.eprints.data+xml; charset=utf-8"
SEARCHED_ITEMS = 500


class EPrintsRepository(Repository):
    """An EPrints server."""

    def reserve(self, key: str, collection: str | None = None) -> str:
        if collection:
            raise UsageError(f"The repository {self.name} has no collections.")
        url = f"{self.settings.url}/id/contents"
        with RepositorySession(self.settings, "reserve an identifier") as session:
            # The feed comes in pages, the most recently changed items first.
            seen = 0
            while seen < SEARCHED_ITEMS and (entries := sword.read_feed(session, f"{url}?indexOffset={seen}")):
                if identifier := sword.find_placeholder(entries, key):
                    return identifier
                seen += len(entries)
            title = element("title", sword.placeholder_title(key))
            record = f'{DECLARATION}<eprints xmlns="{EP3}"><eprint>{title}</eprint></eprints>'
            # A record that is not in progress goes to review, where its depositor may no longer fill it.
            headers = {"Content-Type": EP3_TYPE, "Packaging": EP3, "In-Progress": "true"}
            return session.created(session.send("POST", url, headers, record.encode()))

    def put(self, identifier: str, item: Path) -> None:
        with RepositorySession(self.settings, f"store {identifier}", identifier) as session, self.scratch() as scratch:
            record, *others = unpacked(item, scratch / "item", self.settings.max_size).iterdir()
            if others or record.suffix.lower() != ".xml":
                raise UnusableItemError("An item for EPrints must be one file of EP3 XML.")
            # For an administrator, PUT to a number that is not in use would make a record.
            session.send("GET", self.objid(identifier), {"Accept": sword.ATOM_TYPE})
            session.send("PUT", self.objid(identifier), sword.deposit_headers(record, EP3_TYPE, EP3), record)

    def get(self, identifier: str, scratch: Path) -> Path:
        session = RepositorySession(self.settings, f"send {identifier}", identifier)
        headers = {"Accept": f'{EP3_TYPE}; files="base64"'}
        with session, session.open("GET", self.objid(identifier), headers) as response:
            if "files=" not in response.headers.get("Content-Type", ""):
                raise session.error("it gives a record's files only to staff; use an editor's account")
            return session.save(response, scratch / "item.xml")

    def delete(self, identifier: str) -> None:
        with RepositorySession(self.settings, f"delete {identifier}", identifier) as session:
            session.send("DELETE", self.objid(identifier))

    def objid(self, identifier: str) -> str:
        return f"{self.settings.url}/id/eprint/{quote(identifier, safe='')}"
