"""The crosswalk between MODS and the fields of a stock EPrints repository."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from lxml import etree

from crate_server.crate.xml_stream import parse_small
from crate_server.crate.xml_text import element, escape
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.foreign_xml import local_name, text_of
from crate_server.spokes.kept import Statement

_SINGLE = {
    "title": "title",
    "abstract": "description.abstract",
    "note": "description",
    "publisher": "publisher",
    "publication": "relation.ispartof",
    "series": "relation.ispartofseries",
    "isbn": "identifier.isbn",
    "issn": "identifier.issn",
    "id_number": "identifier",
    "official_url": "source.uri",
}
_READ_ONLY = {
    "rights": "rights",
    "book_title": "relation.ispartof",
    "language": "language.iso",
    "doi": "identifier.doi",
}
_PEOPLE = {"creators": "contributor.author", "editors": "contributor.editor", "contributors": "contributor"}
_TYPES = {"article", "book", "book_section", "conference_item", "dataset", "image", "monograph", "patent", "thesis"}
_DATE = re.compile(r"\d{4}(-\d\d){0,2}")
_RIGHTS_MARK = "Rights: "
_BODIES = "corp_creators"
_MAX_NAME_PART = 64
_BOOKKEEPING = {
    *("eprintid", "rev_number", "documents", "files", "eprint_status", "userid", "sword_depositor", "importid", "dir"),
    *("datestamp", "lastmod", "status_changed", "fileinfo", "full_text_status", "item_issues", "item_issues_count"),
}
OWN = ("type", *_SINGLE, *_PEOPLE, _BODIES, "keywords", "date")
"""The fields that `from_mods` can write."""


def from_mods(xml: str) -> str:
    """EPrints has no field for a statement of rights, so that ends the note."""
    values: dict[str, list[str]] = defaultdict(list)
    for field in dublin_core.from_mods(xml):
        values[field.key].append(field.value)
    notes = [*values["description"], *(_RIGHTS_MARK + rights for rights in values["rights"][:1])]
    values["description"] = ["\n\n".join(notes)] if notes else []
    kinds = (kind.lower().replace(" ", "_") for kind in values["type"])
    dates = (_DATE.match(date) for date in (*values["date.issued"], *values["date.created"], *values["date"]))
    kind_of_name = dublin_core.name_types(xml)
    bodies = [name for name in values["contributor.author"] if _is_body(name, kind_of_name.get(name))]
    values["contributor.author"] = [name for name in values["contributor.author"] if name not in bodies]
    parts = [
        element("type", next((kind for kind in kinds if kind in _TYPES), "other")),
        *(element(name, values[key][0]) for name, key in _SINGLE.items() if values[key]),
        *(f"<{name}>{''.join(map(_person, values[key]))}</{name}>" for name, key in _PEOPLE.items() if values[key]),
        f"<{_BODIES}>{''.join(element('item', body) for body in bodies)}</{_BODIES}>" if bodies else "",
        element("keywords", _keywords(values["subject"])),
        element("date", next((date[0] for date in dates if date), None)),
    ]
    return "".join(f"{part}\n" for part in parts if part)


def to_mods(eprint: etree._Element) -> str:
    bodies = {text_of(item) for item in eprint.iterfind(f"{{*}}{_BODIES}/{{*}}item")}
    return dublin_core.to_mods((dublin_core.field(key, value) for key, value in _values(eprint)), bodies=bodies)


def is_retired(eprint: etree._Element) -> bool:
    """Whether staff have taken it out of public view."""
    return text_of(eprint.find("{*}eprint_status")) == "deletion"


def statements(eprint: etree._Element) -> Iterator[Statement]:
    """Each field, or each item of a list, but for those that EPrints keeps by itself."""
    for node in eprint.iterchildren(etree.Element):
        name = local_name(node)
        if name in _BOOKKEEPING or (name, text_of(node)) == ("metadata_visibility", "show"):
            continue
        items = node.findall("{*}item")
        for part in items or [node]:
            # An earlier release wrote bodies as people, so the two lists count as one.
            key = "creators" if name == _BODIES else name
            value = ", ".join(text for text in map(str.strip, part.xpath(".//text()")) if text)
            text = f"<{name}>{_plain_xml(part)}</{name}>" if items else _plain_xml(part)
            if value:
                yield Statement(key, value, text, is_single=not items)


def elements(statements: Iterable[Statement]) -> dict[str, str]:
    """The way back from `statements`: the XML of each field, by its name."""
    contents: dict[str, str] = defaultdict(str)
    for statement in statements:
        name = local_name(parse_small(statement.text.encode()))
        contents[name] += statement.text[len(f"<{name}>") : -len(f"</{name}>")]
    return {name: f"<{name}>{content}</{name}>" for name, content in contents.items()}


def _plain_xml(node: etree._Element) -> str:
    """Without namespaces and indentation, so that it fits into any record."""
    children = "".join(map(_plain_xml, node.iterchildren(etree.Element)))
    return f"<{local_name(node)}>{children or escape(text_of(node))}</{local_name(node)}>"


def _is_body(name: str, kind: str | None) -> bool:
    """Unless the MODS says which it is, a person is written "Family, Given". EPrints would cut a longer part short."""
    family, comma, given = name.partition(", ")
    if max(len(family), len(given)) > _MAX_NAME_PART:
        return True
    return kind not in ("personal", "family") if kind else not comma


def _person(name: str) -> str:
    family, _, given = name.partition(", ")
    return f"<item><name>{element('family', family)}{element('given', given or None)}</name></item>"


def _keywords(subjects: list[str]) -> str | None:
    """Semicolons, even after a single one, where a subject has a comma of its own."""
    return ("; ".join(subjects) + ";" if any("," in subject for subject in subjects) else ", ".join(subjects)) or None


def _values(eprint: etree._Element) -> Iterator[tuple[str, str]]:
    def text(name: str) -> str:
        return text_of(eprint.find(f"{{*}}{name}"))

    for name, key in (_SINGLE | _READ_ONLY).items():
        if name != "note":
            yield key, text(name)
    note, _, rights = f"\n\n{text('note')}".partition(f"\n\n{_RIGHTS_MARK}")
    yield from (("description", note), ("rights", rights), ("date.issued", text("date")))
    yield "type", "" if text("type") == "other" else text("type").replace("_", " ")
    for name, key in _PEOPLE.items():
        # Older exports have the names in a field of their own.
        for item in (*eprint.iterfind(f"{{*}}{name}/{{*}}item"), *eprint.iterfind(f"{{*}}{name}_name/{{*}}item")):
            parts = (text_of(item.find(f".//{{*}}{part}")) for part in ("family", "given"))
            yield key, ", ".join(filter(None, parts))
    yield from (("contributor.author", text_of(item)) for item in eprint.iterfind(f"{{*}}{_BODIES}/{{*}}item"))
    yield from (("subject.classification", text_of(item)) for item in eprint.iterfind("{*}subjects/{*}item"))
    keywords = text("keywords")
    yield from (("subject", keyword) for keyword in keywords.split(";" if ";" in keywords else ","))
