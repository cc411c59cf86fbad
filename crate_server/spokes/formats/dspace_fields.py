"""DSpace's metadata values, which its Simple Archive Format and DIM write in different ways."""

import re
from collections.abc import Iterator

from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.dublin_core import Field
from crate_server.spokes.kept import Statement

GENERATED_BUNDLES = ("LICENSE", "CC-LICENSE", "TEXT", "THUMBNAIL", "BRANDED_PREVIEW", "SWORD")
"""What DSpace adds to an item by itself."""
_GENERATED_NAME = re.compile(r"(.*?)(?:\.preview)?\.(\w+)", re.DOTALL)
_FILTER_EXTENSIONS = ("txt", "jpg")


def source_name(name: str, *, only_filters: bool = False) -> str | None:
    """The file that a text or a picture is named after, such as a.pdf for a.pdf.txt.

    With `only_filters`, None unless DSpace's own media filters make such names.
    """
    match = _GENERATED_NAME.fullmatch(name)
    return match[1] if match and (match[2] in _FILTER_EXTENSIONS or not only_filters) else None


def schema_field(
    schema: str | None, element: str | None, qualifier: str | None, value: str, language: str | None
) -> Iterator[Field]:
    """One of DSpace's metadata values as Dublin Core; nothing for a local schema."""
    schema, element, qualifier = _tidied(schema, element, qualifier)
    if schema == "dcterms":
        yield dublin_core.field_of_term(element, value, language)
    elif schema == "dc":
        yield Field(element, qualifier or None, value, language)


def statement(schema: str | None, element: str | None, qualifier: str | None, value: str, text: str) -> Statement:
    key = ".".join(filter(None, _tidied(schema, element, qualifier)))
    return Statement(key, value, text, is_single=key in ("dc.title", "dc.date.issued"))


def _tidied(schema: str | None, element: str | None, qualifier: str | None) -> tuple[str, str, str]:
    schema, element, qualifier = ((part or "").strip().lower() for part in (schema, element, qualifier))
    return schema or "dc", element, "" if qualifier == "none" else qualifier
