"""The namespaces that we write, and making valid RDF terms of any text."""

import re
from collections.abc import Iterator
from urllib.parse import quote

from pyoxigraph import Literal, NamedNode, Quad

Term = NamedNode | Literal
Pair = tuple[NamedNode, Term | str | None]
"""A predicate and its object. Text becomes a literal, and None is left out."""
_SURROGATE = re.compile("[\ud800-\udfff]")
_IRI_PUNCTUATION = "%/:?#@!$&'()*+,;=[]"


class Namespace:
    """The terms that share a prefix, as attributes."""

    def __init__(self, iri: str) -> None:
        self.iri = iri

    def __getattr__(self, name: str) -> NamedNode:
        term = vars(self)[name] = self[name]
        return term

    def __getitem__(self, name: str) -> NamedNode:
        """Any text will do, and no two give the same term."""
        return NamedNode(self.iri + quote(name, safe="/:", errors="surrogatepass"))


CRATE = Namespace("urn:crate-server:rdf:1#")
DC = Namespace("http://purl.org/dc/elements/1.1/")
DCMITYPE = Namespace("http://purl.org/dc/dcmitype/")
DCTERMS = Namespace("http://purl.org/dc/terms/")
EXIFTOOL = Namespace("urn:crate-server:exiftool:")
HASHES = Namespace("http://id.loc.gov/vocabulary/preservation/cryptographicHashFunctions/")
PREMIS = Namespace("http://www.loc.gov/premis/rdf/v3/")
PRONOM = Namespace("info:pronom/")
PROV = Namespace("http://www.w3.org/ns/prov#")
RDF = Namespace("http://www.w3.org/1999/02/22-rdf-syntax-ns#")
RDFS = Namespace("http://www.w3.org/2000/01/rdf-schema#")
XSD = Namespace("http://www.w3.org/2001/XMLSchema#")
PREFIXES = {name.lower(): value.iri for name, value in globals().items() if isinstance(value, Namespace)}
"""Turtle declares these, and queries and rules need not."""


def about(subject: NamedNode, graph: NamedNode, *pairs: Pair) -> Iterator[Quad]:
    for predicate, value in pairs:
        if value is not None:
            yield Quad(subject, predicate, literal(value) if isinstance(value, str) else value, graph)


def literal(text: str, language: str | None = None) -> Literal:
    """A language that is no valid tag is left out."""
    text = text if text.isascii() else _SURROGATE.sub("\ufffd", text)
    try:
        return Literal(text, language=language and language.replace("_", "-"))
    except ValueError:
        return Literal(text)


def typed(value: object, datatype: NamedNode) -> Literal | None:
    return None if value is None else Literal(str(value), datatype=datatype)


def iri_or_text(text: str) -> Term:
    """Someone else's address, escaped as an IRI must be. What cannot be one stays text."""
    try:
        return NamedNode(quote(text, safe=_IRI_PUNCTUATION, errors="surrogatepass"))
    except ValueError:
        return literal(text)
