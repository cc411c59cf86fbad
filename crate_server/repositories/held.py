"""What an item holds, as far as a push needs to know it, and the comparison with what was sent."""

from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from crate_server.crate import FileContent
from crate_server.errors import CrateServerError
from crate_server.hub import Access, is_stricter, layout
from crate_server.repositories.interface import UnusableItemError
from crate_server.repositories.items import unpacked
from crate_server.spokes import IncomingFile, InvalidSourceError, Record, Scratch
from crate_server.spokes.export import EXPORT_MANIFEST, WHOLE_METS
from crate_server.spokes.importing.custody import field_values
from crate_server.spokes.importing.opening import FALLBACK, recognised
from crate_server.spokes.names import some_names
from crate_server.spokes.registry import load_spoke
from crate_server.spokes.scratch import expansion_limit
from crate_server.spokes.sources import digests_of
from crate_server.webcontent.paths import display_path


class NotStoredError(CrateServerError):
    """The repository accepted a deposit, and does not hold what was sent."""


@dataclass(frozen=True)
class HeldFile:
    """One file of an item. `digest` is an algorithm's name and a value, and `local` the file if it was fetched."""

    access: Access | None = None
    digest: tuple[str, str] | None = None
    local: IncomingFile | None = None

    @property
    def is_derived(self) -> bool:
        return bool(self.local and self.local.derived)

    @property
    def any_digest(self) -> str:
        """In whichever algorithm the repository gives it, or empty."""
        if self.digest:
            return self.digest[1]
        return self.local.sha256 if self.local else ""

    def has_bytes_of(self, file: IncomingFile) -> bool | None:
        """None if that is not known."""
        if self.digest is None:
            return self.local.sha256 == file.sha256 if self.local else None
        algorithm, value = self.digest
        return digests_of(FileContent(file.file).chunks(), [algorithm])[algorithm] == value


@dataclass(frozen=True)
class HeldItem:
    """An item in a `format`, with its files by identity. `seen` has the Dublin Core keys, if only some are shown."""

    format: str
    files: Mapping[str, HeldFile]
    records: tuple[Record, ...] = ()
    mods: str | None = None
    access: Access | None = None
    seen: Container[str] | None = None
    shows_last_values: bool = False
    """Whether the record has only the last value of each field."""


def is_package_file(name: str) -> bool:
    """Whether an export could have this name. Any other file of an item is someone else's."""
    is_record = name in (layout.MASTER, WHOLE_METS, EXPORT_MANIFEST) or bool(layout.record_digest(name))
    return is_record or layout.snapshot_number(name) is not None


def read_item(item: Path, format: str, scratch: Path, max_size: int | None) -> HeldItem:
    """`format` is the likeliest one, and `scratch` a folder that is not there yet."""
    (scratch / "decoded").mkdir(parents=True)
    root = item if item.is_dir() else unpacked(item, scratch / "item", max_size)
    try:
        format, start = recognised(root, format)
        if format != FALLBACK and not load_spoke(format).recognises(start):
            format, start = recognised(root, None)
        with closing(Scratch(scratch / "decoded", expansion_limit(item.stat().st_size, max_size))) as decoded:
            items = list(load_spoke(format).read(start, decoded))
    except InvalidSourceError as error:
        raise UnusableItemError(f"The item is refused: {error}.") from None
    if len(items) != 1:
        raise UnusableItemError(f"The item is refused: it holds {len(items)} items, not one.")
    [found] = items
    # A file that only the view has was put there by someone else.
    digests = {file.sha256 for file in found.files.values()} if found.view else set()
    beside = {name: file for name, file in (found.view or {}).items() if file.sha256 not in digests}
    files = {name: HeldFile(file.access, local=file) for name, file in {**beside, **found.files}.items()}
    return HeldItem(format, files, found.records, found.mods, found.access)


def compare(sent: HeldItem, back: HeldItem, where: str) -> list[str]:
    """Raises NotStoredError unless the repository has all that was sent. Returns what could not be checked."""
    own = {name: file.local for name, file in sent.files.items() if file.local and not file.is_derived}
    same = {name: back.files[name].has_bytes_of(file) for name, file in own.items() if name in back.files}
    closed = [name for name in same if is_stricter(own[name].access, None)]
    shown = [name for name in closed if back.files[name].access]
    faults = {
        "it lacks": [name for name in own if name not in same],
        "it has other bytes for": [name for name, is_same in same.items() if is_same is False],
        "it still has": [name for name in back.files if name not in sent.files and is_package_file(name)],
        "it did not close": [name for name in shown if is_stricter(own[name].access, back.files[name].access)],
    }
    clauses = [f"{fault} {named_files(names)}" for fault, names in faults.items() if names]
    if clauses := [*clauses, *field_faults(sent, back)]:
        raise NotStoredError(f"{where} was sent, but not stored as it was: {'; '.join(clauses)}.")
    doubts = {
        "gives no checksum for": [name for name, is_same in same.items() if is_same is None],
        "does not show its access rules, so check there that these are closed:": sorted(set(closed) - set(shown)),
    }
    return [f"{where} {doubt} {named_files(names)}." for doubt, names in doubts.items() if names]


def field_faults(sent: HeldItem, back: HeldItem) -> Iterator[str]:
    """A repository may add values, and may file one under another key."""
    if not (sent.mods and back.mods):
        return
    held = field_values(back.mods)
    anywhere = set().union(*held.values())
    for key, values in field_values(sent.mods).items():
        if (back.seen is None or key in back.seen) and (lost := sorted(values - anywhere)):
            found = some_names([f'"{value}"' for value in sorted(held[key])]) or "empty"
            yield f'its {key} is {found}, without "{lost[0][:300]}"'


def named_files(names: Iterable[str]) -> str:
    return some_names([display_path(name) for name in names])
