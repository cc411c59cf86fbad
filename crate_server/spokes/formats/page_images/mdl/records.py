"""The Dublin Core of an object or a page: from its .dc file, its own MODS and the package's."""

from collections.abc import Sequence

from lxml import etree

from crate_server.crate.xml_stream import parse_small
from crate_server.crate.xml_text import element
from crate_server.hub import StoredFile, profile
from crate_server.spokes.formats.dublin_core import XML_LANG, Field, field_of_term, from_mods
from crate_server.spokes.formats.foreign_xml import local_name, parse_foreign, text_of
from crate_server.spokes.formats.page_images.folders import PackageFolders
from crate_server.spokes.formats.page_images.images.xmp import DC
from crate_server.spokes.model import InvalidSourceError
from crate_server.webcontent.paths import display_path

_OAI_DC = "http://www.openarchives.org/OAI/2.0/oai_dc"
_TERMS = "http://purl.org/dc/terms/"
_ELEMENTS = (
    *("title", "creator", "subject", "description", "publisher", "contributor", "date", "type", "format"),
    *("identifier", "source", "language", "relation", "coverage", "rights"),
)


def read_record(file: StoredFile | None, folders: PackageFolders) -> list[Field]:
    """The Dublin Core elements and DCMI terms in a file, whatever wraps them."""
    if file is None:
        return []
    folders.use(file)
    name = display_path(file.path)
    if (data := folders.read(file)) is None:
        return []
    try:
        root = parse_foreign(data, "it")
    except InvalidSourceError as error:
        folders.checks.problem(name, str(error))
        return []
    fields = []
    for node in root.iter("{*}*"):
        if not (text := text_of(node)) or node.find("{*}*") is not None:
            continue
        term = local_name(node).lower()
        is_known = str(node.tag).startswith((f"{{{DC}}}", f"{{{_TERMS}}}")) or node.tag == local_name(node)
        found = _simple(field_of_term(term, text, node.get(XML_LANG)))
        if is_known and found.element in _ELEMENTS:
            fields.append(found)
        else:
            folders.checks.warn(name, f"<{local_name(node)}> is not simple Dublin Core, and was left out")
    if not fields:
        folders.checks.problem(name, "it holds no Dublin Core")
    return fields


def fields_of_mods(xml: str | None) -> list[Field]:
    """Without the day on which the hub captured the files, which is not the date of what they show."""
    if not xml:
        return []
    record = parse_small(xml.encode())
    etree.strip_elements(record, "{*}dateCaptured")
    return [_simple(found) for found in from_mods(etree.tostring(record, encoding="unicode"))]


def completed(fields: Sequence[Field], defaults: Sequence[Field]) -> list[Field]:
    """With the defaults of each element that it lacks."""
    present = {found.element for found in fields}
    return [*fields, *(default for default in defaults if default.element not in present)]


def is_link(field: Field) -> bool:
    return field.element in ("identifier", "source") and field.value.lower().startswith(("http://", "https://"))


def oai_dc(fields: Sequence[Field]) -> str:
    """One element that declares its namespaces."""
    ordered = sorted(dict.fromkeys(fields), key=lambda found: _ELEMENTS.index(found.element))
    lines = (element(f"dc:{found.element}", found.value, **{"xml:lang": found.language}) for found in ordered)
    start = (
        f'<oai_dc:dc xmlns:oai_dc="{_OAI_DC}/" xmlns:dc="{DC}" xmlns:xsi="{profile.XSI}" '
        f'xsi:schemaLocation="{_OAI_DC}/ {_OAI_DC}.xsd">'
    )
    return "\n".join([start, *lines, "</oai_dc:dc>"])


def _simple(qualified: Field) -> Field:
    name = "creator" if qualified.key == "contributor.author" else qualified.element
    return Field(name, None, qualified.value, (qualified.language or "").replace("_", "-") or None)
