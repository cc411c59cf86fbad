"""The crosswalk between MODS and the fields of a stock EPrints repository."""

import re
from collections import defaultdict
from collections.abc import Iterator

from lxml import etree

from crate_server.crate.xml_text import element
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.foreign_xml import text_of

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


def from_mods(xml: str) -> str:
    """EPrints has no field for a statement of rights, so that ends the note."""
    values: dict[str, list[str]] = defaultdict(list)
    for field in dublin_core.from_mods(xml):
        values[field.key].append(field.value)
    notes = [*values["description"], *(_RIGHTS_MARK + rights for rights in values["rights"][:1])]
    values["description"] = ["\n\n".join(notes)] if notes else []
    kinds = (kind.lower().replace(" ", "_") for kind in values["type"])
    dates = (_DATE.match(date) for date in (*values["date.issued"], *values["date.created"], *values["date"]))
    parts = [
        element("type", next((kind for kind in kinds if kind in _TYPES), "other")),
        *(element(name, values[key][0]) for name, key in _SINGLE.items() if values[key]),
        *(f"<{name}>{''.join(map(_person, values[key]))}</{name}>" for name, key in _PEOPLE.items() if values[key]),
        element("keywords", _keywords(values["subject"])),
        element("date", next((date[0] for date in dates if date), None)),
    ]
    return "".join(f"{part}\n" for part in parts if part)


def to_mods(eprint: etree._Element) -> str:
    return dublin_core.to_mods(dublin_core.field(key, value) for key, value in _values(eprint))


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
    yield from (("contributor.author", text_of(item)) for item in eprint.iterfind("{*}corp_creators/{*}item"))
    yield from (("subject.classification", text_of(item)) for item in eprint.iterfind("{*}subjects/{*}item"))
    keywords = text("keywords")
    yield from (("subject", keyword) for keyword in keywords.split(";" if ";" in keywords else ","))
