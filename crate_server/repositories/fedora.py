"""Fedora 6 over its HTTP API. An item is an archival group, changed in one transaction."""

import re
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from urllib.parse import quote, unquote

import httpx

from crate_server.config.sizes import format_size
from crate_server.errors import CrateServerError
from crate_server.hub import in_force, layout
from crate_server.repositories.fedora_object import Binary, VersionWriter, read_resources
from crate_server.repositories.held import HeldFile, HeldItem, NotStoredError, compare, is_package_file, named_files
from crate_server.repositories.interface import checked_identifier
from crate_server.repositories.items import unpacked
from crate_server.repositories.server import ServerRepository
from crate_server.repositories.session import MAX_DOCUMENT, RepositorySession
from crate_server.spokes import IncomingFile, Record
from crate_server.spokes.export import WHOLE_METS
from crate_server.spokes.formats.fedora import acls, triples
from crate_server.spokes.formats.fedora.writer import CONTAINER_FILE
from crate_server.spokes.kept import subject_of
from crate_server.storage.digests import sha256_of
from crate_server.storage.threads import in_background
from crate_server.webcontent.media_types import UNKNOWN_TYPE
from crate_server.webcontent.paths import path_of_name

LDP = "http://www.w3.org/ns/ldp#"
REPOSITORY = "http://fedora.info/definitions/v4/repository#"
N_TRIPLES = "application/n-triples"
REFRESH_SECONDS = 30.0
"""Fedora drops a transaction after three minutes with no new request, however much is being uploaded."""
MAX_DEPTH = 100
_TRIPLE = re.compile(r"(?:<([^>]*)>|_:\S+)\s+<([^>]*)>\s+(?:<([^>]*)>)?")
_MEDIA_TYPE = re.compile(r"[\w.+-]+/[\w.+-]+(; ?[\w-]+=[\w.-]+)*", re.ASCII)
_SERVER_MANAGED = (LDP, REPOSITORY, "http://mementoweb.org/ns#")
_WANT_DIGEST = {"Want-Digest": "sha-256"}


class FedoraRepository(ServerRepository):
    """A Fedora 6 server."""

    def reserve(self, key: str, collection: str | None = None) -> str:
        collection = (collection or self.settings.collection or "").strip("/")
        identifier = checked_identifier(f"{collection}/{key}" if collection else key)
        with RepositorySession(self.settings, "reserve an identifier") as session:
            if collection:
                self._expect_collection(session, collection)
            if session.send("HEAD", self.objid(identifier), also=[404]).status_code == 404:
                headers = {"Content-Type": N_TRIPLES, "Link": _type_link(f"{REPOSITORY}ArchivalGroup")}
                session.created(session.send("PUT", self.objid(identifier), headers, b""))
        return identifier

    def inspect(self, identifier: str, scratch: Path) -> HeldItem:
        url = self.objid(identifier)
        with RepositorySession(self.settings, f"store {identifier}") as session:
            self._expect_group(session, identifier)
            stored = dict(_walk(session, url, _WANT_DIGEST))
            return _held(_held_files(stored, _read_acls(session, url, ["", *stored])), _own_triples(session, url))

    def deposit(self, identifier: str, item: Path, last: Record | None) -> list[str]:
        with RepositorySession(self.settings, f"store {identifier}") as session, self.scratch() as scratch:
            self._expect_group(session, identifier)
            url = self.objid(identifier)
            resources = read_resources(unpacked(item, scratch / "object", self.settings.max_size), scratch)
            stored = dict(_walk(session, url, _WANT_DIGEST))
            binaries = {name: IncomingFile(new.file) for name, new in resources.items() if isinstance(new, Binary)}
            to_close = _to_close(binaries, _held_files(stored, _read_acls(session, url, ["", *stored])))
            with self._transaction(session) as atomic:
                # Backwards, so that what a container holds goes before the container does.
                for name in reversed(_stale(stored, resources)):
                    session.send("DELETE", _below(url, name), atomic)
                for name, resource in resources.items():
                    # A folder that is there keeps what others have said of it.
                    if resource or not name or name not in stored:
                        headers = {**atomic, "Overwrite-Tombstone": "true"}
                        _put_resource(session, _below(url, name), resource, stored.get(name), headers)
                # Within the transaction, so that the bytes never show without their list.
                for target in (_below(url, name) for name in _open_among(session, url, to_close, atomic)):
                    headers = {**atomic, "Content-Type": N_TRIPLES, "Overwrite-Tombstone": "true"}
                    session.send("PUT", f"{target}/fcr:acl", headers, acls.closed_acl(target))
                if still_open := _open_among(session, url, to_close, atomic):
                    raise session.error(f"it did not close {named_files(still_open)}, so nothing was changed")
            if still_open := _open_among(session, url, to_close):
                where = self.item_name(identifier)
                raise NotStoredError(
                    f"{where} was sent, but these are open; close them there: {named_files(still_open)}."
                )
            files = _held_files(dict(_walk(session, url, _WANT_DIGEST)), {})
            own = {name: HeldFile(local=file) for name, file in binaries.items()}
            description = resources[""]
            assert isinstance(description, bytes)
            return compare(
                _held(own, description), _held(files, _own_triples(session, url)), self.item_name(identifier)
            )

    def get(self, identifier: str, scratch: Path) -> Path:
        url = self.objid(identifier)
        writer = VersionWriter(scratch, identifier)
        with RepositorySession(self.settings, f"send {identifier}") as session:
            if _is_a(self._head(session, identifier), f"{LDP}NonRDFSource"):
                raise session.error("it is one file; name the container that holds it")
            stored = {"": None, **dict(_walk(session, url, {}))}
            for name, acl in _read_acls(session, url, stored).items():
                writer.add_acl(name, acl, is_binary=stored[name] is not None)
            room = self.settings.transfer_limit
            for name, digest in stored.items():
                if digest is None:
                    writer.add_container(name, _own_triples(session, _below(url, name)))
                    continue
                writer.add_binary(name, _download(session, _below(url, name), writer.place(name)))
                # A package describes its files itself.
                if layout.MASTER not in stored:
                    writer.add_description(name, _own_triples(session, f"{_below(url, name)}/fcr:metadata"))
                if (room := room - writer.place(name).stat().st_size) < 0:
                    raise session.error(f"it is larger than the limit of {format_size(self.settings.transfer_limit)}")
        return scratch

    def delete(self, identifier: str) -> None:
        with RepositorySession(self.settings, f"delete {identifier}") as session:
            self._expect_group(session, identifier)
            session.send("DELETE", self.objid(identifier))

    def objid(self, identifier: str) -> str:
        return f"{self.settings.url}/{quote(identifier.strip('/'))}"

    def identifier(self, text: str) -> str:
        is_url = text.startswith(self.objid(""))
        return super().identifier(unquote(text) if is_url else text.removeprefix("info:fedora/")).strip("/")

    def _head(self, session: RepositorySession, identifier: str) -> httpx.Response:
        response = session.send("HEAD", self.objid(identifier), also=[404, 410])
        if not response.is_success:
            raise self.no_such_item(identifier)
        return response

    def _expect_collection(self, session: RepositorySession, collection: str) -> None:
        """Fedora takes an item below a path that does not exist, and then never lets that path be made."""
        response = session.send("HEAD", self.objid(collection), also=[404, 410])
        if not response.is_success:
            raise session.error(f"it has no collection {collection}; create that container, or correct hub.toml")
        if _is_a(response, f"{LDP}NonRDFSource") or _is_a(response, f"{REPOSITORY}ArchivalGroup"):
            raise session.error(f"{collection} is a file or an item, not a collection; correct hub.toml")

    def _expect_group(self, session: RepositorySession, identifier: str) -> None:
        """Any other container may be a whole collection, which a mistyped identifier must not empty."""
        if not _is_a(self._head(session, identifier), f"{REPOSITORY}ArchivalGroup"):
            raise session.error("it is not an archival group")

    @contextmanager
    def _transaction(self, session: RepositorySession) -> Iterator[dict[str, str]]:
        """Yields the header that puts a request into the transaction."""
        name = session.created(session.send("POST", f"{self.settings.url}/fcr:tx"))
        url = f"{self.settings.url}/fcr:tx/{quote(name, safe='')}"
        ended = threading.Event()

        def keep_open() -> None:
            while not ended.wait(REFRESH_SECONDS):
                with suppress(CrateServerError):
                    session.send("POST", url)

        in_background(keep_open)
        try:
            yield {"Atomic-ID": name}
            session.send("PUT", url)
        except BaseException:
            with suppress(CrateServerError):
                session.send("DELETE", url)
            raise
        finally:
            ended.set()


def _held(files: dict[str, HeldFile], description: bytes) -> HeldItem:
    record = Record(CONTAINER_FILE, N_TRIPLES, description)
    named = {path_of_name(name): file for name, file in files.items()}
    return HeldItem("fedora", named, (record,), triples.to_mods(description))


def _stale(stored: dict[str, str | None], resources: dict[str, bytes | Binary]) -> list[str]:
    """What a package no longer has. The files that others put beside it stay."""
    if layout.MASTER not in resources:
        return [name for name in stored if name not in resources]
    return [name for name in stored if name not in resources and is_package_file(name)]


def _held_files(stored: dict[str, str | None], lists: dict[str, bytes]) -> dict[str, HeldFile]:
    return {
        name: HeldFile(acls.access_of(name, lists), ("sha256", digest) if digest else None)
        for name, digest in stored.items()
        if digest is not None
    }


def _to_close(new: Mapping[str, IncomingFile], held: Mapping[str, HeldFile]) -> list[str]:
    """The files to be written that are a version, a copy or the CRATE of a closed one. A list covers only its name."""
    closed = {name: file for name, file in held.items() if in_force(file.access)}
    if not closed:
        return []
    digests = {file.any_digest for file in closed.values()}
    copies = (name for name, file in new.items() if file.sha256 in digests and file.file.stat().st_size)
    subjects = set(map(_subject, (*closed, *copies)))
    written = (name for name, file in new.items() if name not in held or held[name].any_digest != file.sha256)
    return [name for name in written if _subject(name) in subjects]


def _subject(name: str) -> str:
    """Each snapshot's METS repeats much of the others."""
    return WHOLE_METS if fnmatchcase(name, layout.METS_PATTERN) else subject_of(name)


def _open_among(
    session: RepositorySession, url: str, names: list[str], atomic: Mapping[str, str] | None = None
) -> list[str]:
    folders = {str(parent) for name in names for parent in PurePosixPath(name).parents[:-1]}
    lists = _read_acls(session, url, ["", *sorted(folders), *names], atomic) if names else {}
    return [name for name in names if not in_force(acls.access_of(name, lists))]


def _read_acls(
    session: RepositorySession, url: str, names: Iterable[str], atomic: Mapping[str, str] | None = None
) -> dict[str, bytes]:
    """The WebAC lists of those resources that have one."""
    lists = {}
    for name in names:
        with session.open(
            "GET", f"{_below(url, name)}/fcr:acl", {**(atomic or {}), "Accept": N_TRIPLES}, also=[403, 404, 410]
        ) as response:
            data = b"".join(session.chunks(response, MAX_DOCUMENT))
        if response.status_code == 403:
            raise session.error("this account may not read the item's access rules; it needs acl:Control")
        if response.is_success:
            lists[name] = _without_managed(data.decode(errors="replace").split("\n"))
    return lists


def _put_resource(
    session: RepositorySession, url: str, new: bytes | Binary, stored: str | None, headers: dict[str, str]
) -> None:
    if isinstance(new, bytes):
        body = re.sub(rb"(?m)^<[^>#]*", lambda _: f"<{url}".encode(), new)
        kind = {"Content-Type": N_TRIPLES, "Link": _type_link(f"{LDP}BasicContainer"), "Prefer": "handling=lenient"}
        session.send("PUT", url, {**headers, **kind}, body)
    elif (digest := sha256_of(new.file)) != stored:
        # Without the link, Fedora would take a site's RDF or JSON-LD file for the description of a container.
        media_type = new.media_type if _MEDIA_TYPE.fullmatch(new.media_type) else UNKNOWN_TYPE
        kind = {"Content-Type": media_type, "Link": _type_link(f"{LDP}NonRDFSource")}
        session.send("PUT", url, {**headers, **kind, "Digest": f"sha-256={digest}"}, new.file)


def _walk(
    session: RepositorySession, root: str, headers: dict[str, str], parent: str = ""
) -> Iterator[tuple[str, str | None]]:
    """The name of all that lies below, parents first. With a file comes its digest or "", with a container None."""
    if parent.count("/") > MAX_DEPTH:
        raise session.error(f"its containers are nested more than {MAX_DEPTH} deep")
    for line in _read_triples(session, _below(root, parent)):
        triple = _TRIPLE.match(line)
        if not triple or triple[2] != f"{LDP}contains":
            continue
        # Behind a proxy Fedora may call itself by another address, so only the end of a child's is used.
        container = (triple[1] or "").rstrip("/") + "/"
        child = triple[3] or ""
        rest = unquote(child.removeprefix(container))
        if not child.startswith(container) or {"", ".", ".."} & set(rest.split("/")) or "\0" in rest:
            raise session.error("it lists a resource that lies outside the item")
        name = f"{parent}/{rest}" if parent else rest
        response = session.send("HEAD", _below(root, name), headers)
        if _is_a(response, f"{LDP}NonRDFSource"):
            yield name, _stated_digest(response)
        else:
            yield name, None
            yield from _walk(session, root, headers, name)


def _read_triples(session: RepositorySession, url: str) -> list[str]:
    with session.open("GET", url, {"Accept": N_TRIPLES}) as response:
        return b"".join(session.chunks(response, MAX_DOCUMENT)).decode(errors="replace").split("\n")


def _own_triples(session: RepositorySession, url: str) -> bytes:
    return _without_managed(_read_triples(session, url))


def _without_managed(lines: Iterable[str]) -> bytes:
    """Without what Fedora adds by itself, and in a fixed order, so that an unchanged item reads the same."""
    kept = []
    for line in sorted(lines):
        triple = _TRIPLE.match(line)
        if triple and not any((term or "").startswith(_SERVER_MANAGED) for term in (triple[2], triple[3])):
            kept.append(f"{line.strip()}\n")
    return "".join(kept).encode()


def _download(session: RepositorySession, url: str, file: Path) -> str:
    """Returns the media type."""
    with session.open("GET", url, _WANT_DIGEST) as response:
        session.save(response, file)
    if _stated_digest(response) != sha256_of(file):
        raise session.error(f"{url} does not match the digest that came with it")
    return str(response.headers.get("Content-Type", UNKNOWN_TYPE))


def _stated_digest(response: httpx.Response) -> str:
    """Fedora gives it in hex, against RFC 3230."""
    match = re.search(r"sha-?256=([0-9a-f]{64})", response.headers.get("Digest", "").lower())
    return match[1] if match else ""


def _below(url: str, name: str) -> str:
    return f"{url}/{quote(name)}" if name else url


def _type_link(uri: str) -> str:
    return f'<{uri}>; rel="type"'


def _is_a(response: httpx.Response, uri: str) -> bool:
    return bool(re.search(rf'<{re.escape(uri)}>\s*;\s*rel="?type\b', response.headers.get("Link", "")))
