"""DSpace's Simple Archive Format: a folder for each item, with Dublin Core and a list of its files."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from crate_server.config.user_files import decode_text
from crate_server.crate.xml_text import DECLARATION, element
from crate_server.hub import CLOSED, OPEN, Access, Snapshot, in_force, layout, strictest
from crate_server.spokes.export import Export, ExportEntry
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.dspace_fields import GENERATED_BUNDLES, schema_field, source_name, statement
from crate_server.spokes.formats.dspace_policies import POLICIES, read_policies
from crate_server.spokes.formats.dublin_core import Field
from crate_server.spokes.formats.foreign_xml import local_name, parse_foreign, text_of
from crate_server.spokes.formats.stated_fixity import FileFinder
from crate_server.spokes.interface import MergingSpoke
from crate_server.spokes.kept import Statement, subject_of
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record
from crate_server.spokes.names import inner_name, is_clutter
from crate_server.spokes.outputs import Output, write_file
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import files_below, listed_file, record_bytes
from crate_server.webcontent.paths import path_of_name

DUBLIN_CORE = "dublin_core.xml"
CONTENTS = "contents"
HISTORY_BUNDLE = "PRESERVATION"
_ADMINISTRATORS_ONLY = "permissions:-r 'Administrator'"
_PUBLIC = re.compile(r"-r\s*'?Anonymous'?", re.IGNORECASE)
_OWN_OPTIONS = ("bundle:", "primary:", "permissions:")
_METADATA = re.compile(r"dublin_core\.xml|metadata_[\w.-]+\.xml")
_LISTS = (CONTENTS, "handle", "collections", "relationships")


class SimpleArchiveFormat(MergingSpoke):
    """The `dspace-saf` format."""

    title = "DSpace Simple Archive Format"
    item_folder = "item_000/"

    def recognises(self, source: Path) -> bool:
        return source.is_dir() and ((source / DUBLIN_CORE).is_file() or any(source.glob(f"*/{DUBLIN_CORE}")))

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        if not source.is_dir():
            raise InvalidSourceError("it is not a folder or a zip")
        if (source / DUBLIN_CORE).is_file():
            yield _item(source, "")
            return
        for entry in sorted(source.iterdir()):
            if entry.is_dir():
                yield _item(entry, f"{entry.name}/")
            elif not is_clutter(entry.name):
                raise InvalidSourceError(f"{entry.name} belongs to no item; move it, or pass --format directory")

    def describe(self, snapshot: Snapshot) -> Record:
        return self.record_of(map(_statement, dublin_core.from_mods(snapshot.head.mods.xml)))

    def statements(self, records: Sequence[Record]) -> list[Statement]:
        own = (record for record in records if record.name == DUBLIN_CORE)
        return [_statement(field) for record in own for field in _fields(record.data, DUBLIN_CORE)]

    def record_of(self, statements: Iterable[Statement]) -> Record:
        values = "".join(f"  {statement.text}\n" for statement in statements)
        xml = f'{DECLARATION}<dublin_core schema="dc">\n{values}</dublin_core>\n'
        return Record(DUBLIN_CORE, "text/xml", xml.encode())

    def stated_access(self, access: Access) -> Access:
        """`permissions:` names a group, and no date."""
        return CLOSED

    def to_mods(self, data: bytes) -> str:
        return dublin_core.to_mods(_fields(data, DUBLIN_CORE))

    def write(self, export: Export, output: Output) -> None:
        assert export.record is not None
        # DSpace takes the top folder of a deep zip entry for the archive's root.
        top = f"saf/{self.item_folder}" if output.zip_stem else self.item_folder
        contents = export.scratch / CONTENTS
        listed, registered = _held_contents(export.kept.records)
        with contents.open("w", encoding="utf-8") as lines:
            for entry, options in _with_options(export, listed):
                output.write(top + entry.name, entry.chunks(), entry.size)
                lines.write("\t".join((entry.name, *options)) + "\n")
            is_closed = export.policy is not None and export.policy.of_package is not None
            for name, options in listed.items():
                if file := export.kept.files.get(path_of_name(name)):
                    write_file(output, top + name, file.file)
                    # A transcript or a cover shows the content, which a licence does not.
                    shows_content = not _bundle(name, options).endswith("LICENSE")
                    if ((is_closed and shows_content) or in_force(file.access)) and _stated(options) != CLOSED:
                        options = _closed(options)
                    lines.write("\t".join((name, *options)) + "\n")
            lines.writelines(f"{line}\n" for line in registered)
        write_file(output, top + CONTENTS, contents)
        output.write_bytes(top + DUBLIN_CORE, export.record.data)
        for record in export.kept.records:
            if record.name not in (DUBLIN_CORE, CONTENTS, "handle") and _is_record(record.name):
                output.write_bytes(top + record.name, record.data)


def sword_deposits(records: Iterable[Record]) -> set[str]:
    """The identities of the zips that DSpace kept of earlier deposits."""
    listed, _ = _held_contents(records)
    return {path_of_name(name) for name, options in listed.items() if _bundle(name, options) == "SWORD"}


def registered_names(records: Iterable[Record]) -> list[str]:
    _, registered = _held_contents(records)
    return [line.partition("\t")[0].partition(" -f ")[2] for line in registered]


def all_statements(records: Iterable[Record]) -> Iterator[Statement]:
    """The values of every schema, also a local one."""
    for record in records:
        if _METADATA.fullmatch(record.name):
            root = parse_foreign(record.data, record.name)
            for node in root.iterfind("{*}dcvalue"):
                yield statement(root.get("schema"), node.get("element"), node.get("qualifier"), text_of(node), "")


def state_policies(export: Path) -> None:
    """Write the policies that came with DSpace's export into its `contents`, so that an import closes those files."""
    for file in (*export.glob(POLICIES), *export.glob(f"*/{POLICIES}")):
        policies = read_policies([Record(POLICIES, "text/xml", record_bytes(file))])
        assert policies is not None
        listed, registered = _read_contents(record_bytes(file.with_name(CONTENTS)), CONTENTS)
        lines = [
            "\t".join((name, *(_closed(options) if policies.item or in_force(policies.of_file(name)) else options)))
            for name, options in listed.items()
        ]
        file.with_name(CONTENTS).write_text("".join(f"{line}\n" for line in (*lines, *registered)), "utf-8")


def _closed(options: Sequence[str]) -> list[str]:
    return [*(text for text in options if not _values([text], "permissions:")), _ADMINISTRATORS_ONLY]


def _stated(options: Sequence[str]) -> Access | None:
    """DSpace replaces all of a file's policies by this one, so even a right to write leaves the public out."""
    permissions = _values(options, "permissions:")
    return (OPEN if all(map(_PUBLIC.fullmatch, permissions)) else CLOSED) if permissions else None


def _with_options(export: Export, listed: Mapping[str, list[str]]) -> Iterator[tuple[ExportEntry, list[str]]]:
    """Each file with its options in `contents`. What staff said of a file goes on to its current version."""
    content = {name: options for name, options in listed.items() if name.startswith(f"{layout.CONTENT}/")}
    by_subject = {subject_of(name): options for name, options in content.items() if _added_options(options)}
    chosen = {subject_of(name) for name, options in content.items() if _values(options, "primary:")}
    current = (file.content.location for file in export.snapshot.files()) if chosen else ()
    primary = next((name for name in current if subject_of(name) in chosen), export.front_page)
    of_site = {file.content.location for file in export.snapshot.site_files()}
    for entry in export.entries():
        held = listed.get(entry.name, [])
        if entry.is_current and not _added_options(held):
            held = by_subject.get(subject_of(entry.name), held)
        options = _added_options(held)
        if not _values(options, "bundle:"):
            options.insert(0, f"bundle:{'ORIGINAL' if entry.name in of_site else HISTORY_BUNDLE}")
        if entry.name == primary:
            options.append("primary:true")
        if entry.access:
            options.append(_ADMINISTRATORS_ONLY)
        yield entry, options


def _added_options(options: Sequence[str]) -> list[str]:
    """Those that an export does not write, such as a description or another bundle."""
    bundles = [f"bundle:{name}" for name in _values(options, "bundle:") if name not in ("ORIGINAL", HISTORY_BUNDLE)]
    return [*bundles, *(text for text in options if text and not text.lower().startswith(_OWN_OPTIONS))]


def _held_contents(records: Iterable[Record]) -> tuple[dict[str, list[str]], list[str]]:
    return _read_contents(next((record.data for record in records if record.name == CONTENTS), b""), CONTENTS)


def _read_contents(data: bytes, where: str) -> tuple[dict[str, list[str]], list[str]]:
    """The options of each file, and the lines that register a file in DSpace's own store."""
    listed: dict[str, list[str]] = {}
    registered = []
    for line in filter(str.strip, decode_text(data, where).split("\n")):
        if line.startswith("-r "):
            registered.append(line)
        else:
            written, *options = (part.strip() for part in line.strip().split("\t"))
            listed.setdefault(inner_name(written, where), []).extend(options)
    return listed, registered


def _values(options: Sequence[str], option: str) -> list[str]:
    return [text[len(option) :].strip() for text in options if text.lower().startswith(option)]


def _bundle(name: str, options: Sequence[str]) -> str:
    return next(iter(_values(options, "bundle:")), "LICENSE" if name == "license.txt" else "ORIGINAL")


def _is_record(name: str) -> bool:
    return name in _LISTS or _METADATA.fullmatch(name) is not None


def _statement(field: Field) -> Statement:
    name, qualifier, value, language = field
    text = element("dcvalue", value, element=name, qualifier=qualifier or "none", language=language)
    return statement("dc", name, qualifier, value, text)


def _item(folder: Path, prefix: str) -> Item:
    files = files_below(folder)
    if DUBLIN_CORE not in files:
        raise InvalidSourceError(f"{prefix}{DUBLIN_CORE} is missing")
    where = prefix + CONTENTS
    listed, registered = _read_contents(record_bytes(files[CONTENTS]) if CONTENTS in files else b"", where)
    absent = [
        f"The line {line[:200]!r} registers a file in DSpace's own store, which was not read." for line in registered
    ]
    # A Mac decomposes the names on its disk, and leaves those in a text as they were typed.
    finder = FileFinder({name: file for name, file in files.items() if name not in listed})
    # DSpace's own exports, which have a handle, do not show the permissions that it holds.
    default = None if "handle" in files else OPEN
    records = []
    if POLICIES in files and POLICIES not in listed:
        records.append(Record(POLICIES, "text/xml", record_bytes(files.pop(POLICIES)), descriptive=False))
    policies = read_policies(records)
    incoming = {}
    for name, options in listed.items():
        found = name if name in files else finder.find(CONTENTS, [name]) or name
        # A file that the policies do not name may have been added between the two exports.
        access = (policies.of_file(name) or CLOSED) if policies else default
        derived = _bundle(name, options) in GENERATED_BUNDLES
        incoming[name] = IncomingFile(
            listed_file(files, found, where), derived=derived, access=strictest((_stated(options), access))
        )
        del files[found]
    for name, file in incoming.items():
        if file.derived and (source := incoming.get(source_name(name) or "")) and in_force(source.access):
            incoming[name] = replace(file, access=strictest((file.access, source.access)))
    for name in files:
        if name in _LISTS:
            records.append(Record(name, "text/plain", record_bytes(files[name]), descriptive=False))
        elif _METADATA.fullmatch(name):
            records.append(Record(name, "text/xml", record_bytes(files[name])))
        else:
            incoming[name] = IncomingFile(files[name])
    fields = [field for record in records if record.descriptive for field in _fields(record.data, prefix + record.name)]
    named = {path_of_name(name): file for name, file in incoming.items()}
    item = Item(None, named, tuple(records), dublin_core.to_mods(fields), absent=tuple(absent))
    return replace(item, access=policies.item if policies else None)


def _fields(data: bytes, name: str) -> Iterator[Field]:
    root = parse_foreign(data, name)
    if local_name(root) != "dublin_core":
        raise InvalidSourceError(f"{name} has the root element {local_name(root)[:40]}, not dublin_core")
    for node in root.iterfind("{*}dcvalue"):
        parts = (root.get("schema"), node.get("element"), node.get("qualifier"))
        yield from schema_field(*parts, text_of(node), node.get("language"))


spoke = SimpleArchiveFormat()
