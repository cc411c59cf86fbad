"""XML schema validation as a stream, against schemas that the user brings. Nothing is fetched."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from lxml import etree

from crate_server.crate import model
from crate_server.crate.xml_text import attributes
from crate_server.errors import UsageError
from crate_server.hub.mets.profile import METS, MODS, PREMIS, TECHNICAL_ROOTS, VIDEO_MD
from crate_server.hub.validation.result import MAX_ALIKE

_XSD = "http://www.w3.org/2001/XMLSchema"
_NEEDED = {"METS": METS, "PREMIS 3": PREMIS, "MODS": MODS}
_NEEDED |= {kind: etree.QName(root).namespace or "" for kind, root in TECHNICAL_ROOTS.items() if kind != "videoMD"}
_VIDEO_RECORD = f'<VIDEOMD xmlns="{VIDEO_MD}"'.encode()


class Schemas:
    """The schemas in or below a folder, known by their namespaces.

    All that a package can embed must be there. That of videoMD is demanded only once a video's record is met.
    """

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise UsageError(f"{folder} is not a folder; give --schemas the folder that holds the .xsd files.")
        files = sorted(path for path in folder.absolute().rglob("*") if path.suffix.lower() == ".xsd")
        by_namespace = {_namespace(path): path for path in files}
        if lacking := [name for name, namespace in _NEEDED.items() if namespace not in by_namespace]:
            raise _lacking(folder, lacking)
        self._folder = folder
        self._knows_video = VIDEO_MD in by_namespace
        chosen = {uri: by_namespace[uri] for uri in (*_NEEDED.values(), VIDEO_MD) if uri in by_namespace}
        chosen[model.NAMESPACE] = model.SCHEMA_PATH
        imports = "".join(
            f"<import{attributes(namespace=namespace, schemaLocation=f'chosen-{number}')}/>"
            for number, namespace in enumerate(chosen)
        )
        names = {path.name.lower(): path for path in files}
        resolver = _LocalResolver(names | {f"chosen-{number}": path for number, path in enumerate(chosen.values())})
        parser = etree.XMLParser(no_network=True)
        parser.resolvers.add(resolver)
        try:
            self._schema = etree.XMLSchema(etree.fromstring(f'<schema xmlns="{_XSD}">{imports}</schema>', parser))
        except etree.XMLSchemaParseError as error:
            cause = f"they import {', '.join(resolver.unknown)}, so add that" if resolver.unknown else error
            raise UsageError(f"The schemas in {folder} cannot be used: {cause}.") from None

    def faults(self, path: Path) -> Iterator[str]:
        """For a document that is known to be well-formed and to have no DOCTYPE."""
        target: Any = SimpleNamespace(close=lambda: None)  # Builds no tree. lxml demands this one method of a target.
        parser = etree.XMLParser(schema=self._schema, target=target, resolve_entities="internal", no_network=True)
        line = 1
        seen = 0
        try:
            with path.open("rb") as file:
                # A streaming validator does not know its line, so it is fed one at a time.
                for piece in iter(partial(file.readline, 2**16), b""):
                    if not self._knows_video and piece.startswith(b"<techMD") and _VIDEO_RECORD in piece:
                        raise _lacking(self._folder, ["videoMD"])
                    parser.feed(piece)
                    if len(log := parser.feed_error_log) > seen:
                        yield from (f"on line {line}: {entry.message}" for entry in list(log)[seen:])
                        if (seen := len(log)) > MAX_ALIKE:
                            return
                    line += piece.endswith(b"\n")
            parser.close()
        except (etree.XMLSyntaxError, OSError) as error:
            if not seen:
                yield str(error)


class _LocalResolver(etree.Resolver):
    """A resolver that finds an imported schema by its file name alone. `unknown` has the names that it lacked."""

    def __init__(self, files: dict[str, Path]) -> None:
        self._files = files
        self.unknown: dict[str, None] = {}

    def resolve(self, url: str | None, _public_id: str | None, context: Any, /) -> Any:
        name = (url or "").rpartition("/")[2]
        if path := self._files.get(name.lower()):
            return self.resolve_string(path.read_bytes(), context, base_url=name)
        self.unknown[name] = None
        return self.resolve_string(b"<unknown/>", context)


def _lacking(folder: Path, names: list[str]) -> UsageError:
    return UsageError(f"{folder} has no schema for {', '.join(names)}; docs/validation.md lists what it needs.")


def _namespace(path: Path) -> str | None:
    try:
        root = etree.fromstring(path.read_bytes(), etree.XMLParser(no_network=True, resolve_entities="internal"))
    except (etree.XMLSyntaxError, OSError) as error:
        raise UsageError(f"The schema {path} cannot be read ({error}); replace or remove it.") from None
    return root.get("targetNamespace")
