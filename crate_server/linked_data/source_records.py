"""Reading the statements of a record that a repository wrote, without correcting any."""

import re
from collections.abc import Iterator

import pyoxigraph
from lxml import etree
from pyoxigraph import BlankNode, Literal, NamedNode

from crate_server.config.user_files import decode_text
from crate_server.errors import CrateServerError
from crate_server.hub import profile
from crate_server.linked_data.vocabulary import DC, DCTERMS, Namespace, Term, iri_or_text, literal
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.dspace_fields import schema_field
from crate_server.spokes.formats.dublin_core import Field
from crate_server.spokes.formats.fedora.triples import MEDIA_TYPE as N_TRIPLES
from crate_server.spokes.formats.foreign_xml import local_name, parse_foreign, text_of

SourceTriple = tuple[NamedNode, NamedNode, Term]
RECORD_TYPES = (N_TRIPLES, "text/xml")
"""A bag's or a web archive's own notes are of others. What they say is in the package's MODS."""
_EPDCX = "{http://purl.org/eprint/epdcx/2006-11-16/}"
_DIM_FIELD = "{http://www.dspace.org/xmlns/dspace/dim}field"
_ADDRESS = re.compile(r"(https?://|info:|urn:)\S+")
_MAY_BE_RESOURCE = ("type", "license", "rights", "source", "relation", "isPartOf", "subject")
_ELEMENT_FOR_TEXT = {"source": DC.source, "relation": DC.relation, "isPartOf": DC.relation}
"""DCMI means these terms for resources only."""
_ELEMENTS = "contributor coverage creator date description format identifier language publisher relation rights source"
_KNOWN = {*_ELEMENTS.split(), "subject", "title", "type"}


def field_pair(field: Field) -> tuple[NamedNode, Term]:
    term = dublin_core.term_of(field)
    if term in _MAY_BE_RESOURCE and _ADDRESS.fullmatch(field.value):
        return DCTERMS[term], iri_or_text(field.value)
    return _ELEMENT_FOR_TEXT.get(term) or DCTERMS[term], literal(field.value, field.language)


def source_triples(
    name: str, media_type: str, data: bytes, item: NamedNode, parts: str
) -> tuple[NamedNode, list[SourceTriple]]:
    """The repository's object, which is `item` unless the record names it, and the statements.

    Whatever else it describes without a URI gets one that starts with `parts`.
    """
    if media_type == N_TRIPLES:
        triples = list(_n_triples(decode_text(data, name), name, Namespace(parts)))
        named = (subject for subject, _, _ in triples if "#" not in subject.value)
        return next(named, item), list(dict.fromkeys(triples))
    subjects: dict[etree._Element | None, NamedNode] = {}
    triples = []
    root = parse_foreign(data, name)
    for node in root.iter(etree.Element):
        for predicate, value in _pairs(node):
            holder = node.getparent()
            if holder not in subjects:
                subjects[holder] = Namespace(parts)[str(len(subjects))] if subjects else item
            triples.append((subjects[holder], predicate, value))
    # An eprint has its documents apart by design, and its fields are in the package's MODS.
    if not triples and local_name(root) != "eprint":
        raise CrateServerError(f"{name} has no Dublin Core or MODS")
    return item, list(dict.fromkeys(triples))


def _n_triples(text: str, name: str, parts: Namespace) -> Iterator[SourceTriple]:
    try:
        for quad in pyoxigraph.parse(text, pyoxigraph.RdfFormat.N_TRIPLES):
            terms = (quad.subject, quad.object)
            subject, value = (parts[term.value] if isinstance(term, BlankNode) else term for term in terms)
            if not (isinstance(subject, NamedNode) and isinstance(value, NamedNode | Literal)):
                raise SyntaxError("it has a statement about a statement")
            yield subject, quad.predicate, value
    except SyntaxError as error:
        raise CrateServerError(f"{name} is not valid N-Triples ({error.msg})") from None


def _pairs(node: etree._Element) -> Iterator[tuple[NamedNode, Term]]:
    """What one element says, in simple Dublin Core, DSpace's two forms, the Eprints profile or MODS."""
    tag = str(node.tag)
    name = local_name(node)
    namespace = next((space for space in (DC, DCTERMS) if tag.startswith(f"{{{space.iri}}}")), None)
    if namespace and (text := text_of(node)):
        yield namespace[name], literal(text, node.get(dublin_core.XML_LANG))
    elif (name == "dcvalue" or tag == _DIM_FIELD) and (text := text_of(node)):
        schema = node.get("mdschema") or node.xpath("string(../@schema)")
        language = node.get("language") or node.get("lang")
        for field in schema_field(schema, node.get("element"), node.get("qualifier"), text, language):
            if field.element in _KNOWN:
                yield field_pair(field)
    elif tag == f"{_EPDCX}statement":
        predicate = iri_or_text(node.get(f"{_EPDCX}propertyURI", ""))
        address = node.get(f"{_EPDCX}valueURI")
        if isinstance(predicate, NamedNode) and (text := address or " ".join(text_of(node).split())):
            yield predicate, iri_or_text(text) if address else literal(text)
    elif tag == f"{{{profile.MODS}}}mods":
        yield from map(field_pair, dublin_core.from_mods(etree.tostring(node, encoding="unicode", with_tail=False)))
