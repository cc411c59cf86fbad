"""Packages with faulty records, and their RDF as rdflib reads it."""

import io
import warnings

import rdflib

from crate_server.crate import Description
from crate_server.hub import Event, Source
from crate_server.linked_data import writing
from crate_server.linked_data.inference import infer, read_rules
from crate_server.linked_data.selection import Selection
from crate_server.spokes.formats.fedora import triples
from tests.support.derivatives import picture
from tests.support.descriptions import identified

JPEG = picture("JPEG")
AS_JPEG = identified("fmt/43", "image/jpeg", "JPEG")
AS_TEXT = identified()
IMPORT = Source("Imported.")


def exiftool(**tags):
    """Each key is a group and a tag, such as IFD0_Artist. Two underscores stand for a hyphen."""
    names = (
        (key.replace("__", "-").split("_"), value) for key, value in {"File_MIMEType": "image/jpeg", **tags}.items()
    )
    lines = (f"{f'[{group}]':16}{tag:32}: {value}\n" for (group, tag), value in names)
    return Description("exiftool", "made up by a test", "0", "".join(lines).encode())


def fedora_item(hub, record, name="item", files=(("photo.jpg", ()),)):
    """A package as an import from Fedora leaves it. Each of `files` is a JPEG's name and more descriptions."""
    event = Event("METADATA_TRANSFORMATION", "Made the MODS record.")
    with hub.update(name, IMPORT) as update:
        for file_name, descriptions in files:
            update.add_file(file_name, JPEG + file_name.encode(), "image/jpeg", [AS_JPEG, *descriptions])
        update.attach("fcr-container.nt", record.encode(), triples.MEDIA_TYPE, event)
        update.replace_mods(triples.to_mods(record.encode()), event)
        update.commit()


def selection_of(hub, name="site", allow_restricted=False):
    return Selection(hub.package(name).current, allow_restricted=allow_restricted)


def rdf_text(hub, name="site", syntax="nquads", *, allow_restricted=False, inferred=False):
    rules = read_rules(hub.folder)[0] if inferred else ()
    write = writing.write_nquads if syntax == "nquads" else writing.write_turtle
    write(writing.with_inferences(selection_of(hub, name, allow_restricted), rules), output := io.BytesIO())
    return output.getvalue().decode()


def parsed(text, syntax="nquads"):
    """A set of (subject, predicate, object, graph)."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # rdflib calls what it has deprecated itself.
        return set(rdflib.Dataset().parse(data=text, format=syntax).quads())


def merged(quads):
    graph = rdflib.Graph()
    for *triple, _ in quads:
        graph.add(tuple(triple))
    return graph


def inferred(hub, name="site", **options):
    """The findings, and the rest of the result."""
    with infer(selection_of(hub, name, True), read_rules(hub.folder)[0], **options) as inference:
        return list(inference.findings()), inference
