"""What an item has beside its package and its fields: licences, thumbnails, and a bag's tags and tag files."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from crate_server.repositories.held import HeldItem, is_package_file
from crate_server.spokes import Record
from crate_server.spokes.formats import dspace_mets, dspace_saf
from crate_server.spokes.formats.bagit.reader import INFO, tags_of
from crate_server.spokes.formats.dspace_fields import source_name
from crate_server.webcontent.paths import display_path

_COMPUTED_TAGS = ("bag-software-agent", "bagging-date", "payload-oxum", "bag-size")


@dataclass(frozen=True)
class ExtraFiles:
    """The names of an item's extra files, by what becomes of them when the whole item is replaced."""

    kept: list[str]
    generated: list[str]
    """The repository made these, and they may show what has since been closed or withdrawn, so they go."""
    erased: list[str]


def extra_files(held: HeldItem, format: str) -> ExtraFiles:
    """`format` is that of the replacement."""
    names = [name for name, file in held.files.items() if file.is_derived]
    generated = {name for name in names if source_name(name, only_filters=True) in held.files}
    if held.format == "eprints":
        generated.update(names)
    elif held.format == "dspace-mets":
        generated.update(dspace_mets.deposit_licences(held.records) & set(names))
    elif held.format == "dspace-saf":
        generated.update(dspace_saf.sword_deposits(held.records) & set(names))
    others = [name for name in names if name not in generated and not is_package_file(name)]
    if held.format == format == "dspace-saf":
        return ExtraFiles(others, sorted(generated), [])
    erased = [display_path(name) for name in others]
    if held.format == "bagit":
        erased += (record.name for record in held.records if record.name != INFO or not _is_utf8(record.data))
    return ExtraFiles([], sorted(generated), erased)


def with_added_tags(own: Record, held: HeldItem, earlier: Iterable[Record]) -> tuple[Record, list[str]]:
    """A bag's bag-info.txt with the tags that others added, and the labels of those."""
    known = {tag for record in (own, *earlier) for tag in tags_of(record.data.decode())}
    data = next((record.data for record in held.records if record.name == INFO and _is_utf8(record.data)), b"")
    added = []
    for text in re.split(r"\n(?![ \t])", re.sub(r"\r\n?", "\n", data.decode("utf-8-sig"))):
        tag = next(tags_of(text))
        if text.strip() and tag not in known and tag[0] not in _COMPUTED_TAGS:
            added.append(text)
    record = replace(own, data=own.data + "".join(f"{text}\n" for text in added).encode())
    return record, sorted({text.partition(":")[0].strip() for text in added})


def _is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data
