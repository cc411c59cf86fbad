"""What a snapshot holds, and what in it deserves a look."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from heapq import nlargest
from typing import Any, get_args

from crate_server.config.spreadsheet import as_text, csv_line, without_inner_formulas
from crate_server.config.terminal import printable
from crate_server.hub.capture_records import CaptureRecord, capture_record
from crate_server.hub.model import StoredFile, Validity
from crate_server.hub.package import Snapshot
from crate_server.hub.redirects import read_redirects
from crate_server.webcontent.pages import bare_type
from crate_server.webcontent.paths import candidate_paths, display_path

Cell = str | int | None
Row = tuple[Cell, ...]
PATH_COLUMNS = frozenset({"path", "same_as", "page", "target", "original"})
"""Columns that hold identities, which people read through `display_path`."""
LARGEST = 10
MAX_REDIRECTS = 20
_LATER_COLUMNS = ("validity", "reason", "original", "rule", "result", "problem", "cure")
"""These come last in the CSV, so that the first release's columns keep their places."""
_BOUNDS = (1, 10**3, 10**4, 10**5, 10**6, 10**7, 10**8, 10**9)
_RANGES = (
    "empty",
    "under 1 kB",
    "1 kB to 10 kB",
    "10 kB to 100 kB",
    "100 kB to 1 MB",
    "1 MB to 10 MB",
    "10 MB to 100 MB",
    "100 MB to 1 GB",
    "1 GB and over",
)


@dataclass(frozen=True)
class Section:
    """One table of a report."""

    title: str
    columns: tuple[str, ...]
    rows: list[Row]

    def readable_rows(self) -> Iterator[Row]:
        """With paths as people read them."""
        is_path = [column in PATH_COLUMNS for column in self.columns]
        for row in self.rows:
            yield tuple(display_path(str(cell)) if path else cell for cell, path in zip(row, is_path, strict=True))


@dataclass(frozen=True)
class Report:
    """The totals of a snapshot, and the tables about it by their JSON keys. `verdicts` counts files by validity."""

    package: str
    snapshot: int
    files: int
    size: int
    sections: dict[str, Section]
    verdicts: dict[str, int] = field(default_factory=dict)
    capture: CaptureRecord = field(default_factory=CaptureRecord)

    def as_json(self) -> dict[str, Any]:
        sections = {
            name: [dict(zip(section.columns, row, strict=True)) for row in section.rows]
            for name, section in self.sections.items()
        }
        totals: dict[str, Any] = {
            "package": self.package,
            "snapshot": self.snapshot,
            "files": self.files,
            "bytes": self.size,
        }
        totals |= {"complete": self.capture.is_complete, "omissions": list(map(asdict, self.capture.explained))}
        return {**totals, "verdicts": self.verdicts, **sections, "derivatives": sections.get("derivatives", [])}


def report(snapshot: Snapshot) -> Report:
    """Reads the snapshot's records and its pages. Withdrawn files are left out. Derivatives have a table apart."""
    sizes_by_format: dict[Row, list[int]] = defaultdict(list)
    sizes_by_range: dict[Row, list[int]] = {(name,): [] for name in _RANGES}
    sizes: dict[str, int] = {}
    first_with: dict[str, str] = {}
    verdicts = dict.fromkeys(get_args(Validity), 0)
    reasons: Counter[tuple[Validity, str | None]] = Counter()
    invalid: list[Row] = []
    unchecked: list[Row] = []
    unidentified: list[Row] = []
    disagreements: list[Row] = []
    duplicates: list[Row] = []
    for file in snapshot.site_files():
        found = file.findings
        sizes[file.path] = file.size
        sizes_by_format[bare_type(file.media_type), found.puid, found.format_name].append(file.size)
        sizes_by_range[(_RANGES[bisect_right(_BOUNDS, file.size)],)].append(file.size)
        reason = _reason(file)
        verdicts[found.validity] += 1
        reasons[found.validity, reason] += 1
        if found.validity != "valid":
            (invalid if found.validity == "invalid" else unchecked).append((file.path, file.media_type, reason))
        if file.size and not found.puid:
            unidentified.append((file.path, file.media_type))
        if found.disagreement:
            disagreements.append((file.path, "; ".join(found.disagreement)))
        if file.size and (first := first_with.setdefault(file.sha256, file.path)) != file.path:
            duplicates.append((file.path, first, file.size))
    commonest_first = sorted(sizes_by_format.items(), key=lambda item: len(item[1]), reverse=True)
    largest: list[Row] = [*nlargest(LARGEST, sizes.items(), key=lambda item: item[1])]
    sections = {
        "formats": Section("Formats", ("media_type", "puid", "format", "files", "bytes"), _totals(commonest_first)),
        "sizes": Section("Sizes", ("range", "files", "bytes"), _totals(sizes_by_range.items())),
        "largest": Section("Largest files", ("path", "bytes"), largest),
        "validity": Section("Validity", ("validity", "files", "reason"), _by_validity(reasons)),
        "invalid": Section("Invalid files", ("path", "media_type", "verdict"), invalid),
        "not_checked": Section("Files not checked", ("path", "media_type", "reason"), unchecked),
        "unidentified": Section("Unidentified files", ("path", "media_type"), unidentified),
        "disagreements": Section("Disagreements on format", ("path", "views"), disagreements),
        "duplicates": Section("Duplicates", ("path", "same_as", "bytes"), duplicates),
        "broken_links": Section("Broken internal links", ("page", "target", "kind"), [*_broken_links(snapshot, sizes)]),
    }
    if derivatives := [*_derivatives(snapshot)]:
        columns = ("original", "rule", "media_type", "bytes", "result", "validity", "path")
        sections["derivatives"] = Section("Derivatives", columns, derivatives)
    size = sum(sizes.values())
    return Report(
        snapshot.package.name, snapshot.number, len(sizes), size, sections, verdicts, capture_record(snapshot)
    )


def csv_lines(report: Report) -> Iterator[str]:
    """One table for all sections: the first column names a row's section, and columns that it lacks are empty."""
    sections = dict(report.sections)
    if rows := [(one.reason, one.count, one.problem, one.cure) for one in report.capture.explained]:
        sections["omissions"] = Section("Left out", ("reason", "files", "problem", "cure"), [*rows])
    columns = list(dict.fromkeys(column for section in sections.values() for column in section.columns))
    columns.sort(key=_LATER_COLUMNS.__contains__)
    yield csv_line(["section", *columns])
    for name, section in sections.items():
        for row in section.readable_rows():
            cells = dict(zip(section.columns, row, strict=True))
            yield csv_line([name, *(_as_text(cells.get(column), column in PATH_COLUMNS) for column in columns)])


def _derivatives(snapshot: Snapshot) -> Iterator[Row]:
    for file in snapshot.derivatives():
        if (source := file.derived_from) and (made := source.migration):
            result = "checked" if made.checks else "unchecked"
            yield source.path, made.rule, file.media_type, file.size, result, file.findings.validity, file.path


def _reason(file: StoredFile) -> str | None:
    found = file.findings
    if found.validity_note or found.validity != "not checked":
        return found.validity_note
    from crate_server.hub.characterisation.validators import why_no_verdict

    return why_no_verdict(file.media_type, found.puid, found.format_name)


def _by_validity(reasons: Counter[tuple[Validity, str | None]]) -> list[Row]:
    """What was not checked comes first, as that is what a count of faults leaves out."""
    order = ("not checked", "invalid", "valid")
    counts = sorted(reasons.most_common(), key=lambda count: order.index(count[0][0]))
    return [(validity, files, reason) for (validity, reason), files in counts]


def _totals(groups: Iterable[tuple[Row, list[int]]]) -> list[Row]:
    return [(*key, len(sizes), sum(sizes)) for key, sizes in groups if sizes]


def _broken_links(snapshot: Snapshot, held: dict[str, int]) -> Iterator[Row]:
    redirects = read_redirects(snapshot)

    @lru_cache(maxsize=2**14)
    def is_broken(target: str) -> bool:
        for _ in range(MAX_REDIRECTS):
            # What lies outside the site is no internal link, and we cannot tell if it is there.
            if target.startswith("//") or any(path in held for path in candidate_paths(target)):
                return False
            if target not in redirects:
                break
            target = redirects[target]["to"]
        return True

    snapshot.read_pages()
    rows = []
    remapped: set[str] = set()
    for file in snapshot.site_files():
        page = snapshot.page(file)
        remapped.update(page.remapped)
        for kind, targets in (("link", page.links), ("requisite", page.requisites)):
            rows += [(file.path, target, kind) for target in targets if is_broken(target)]
    return (row for row in rows if row[1] not in remapped)


def _as_text(cell: Cell, is_path: bool) -> Cell:
    """A spreadsheet would run a formula, and turn a name such as `007` or `march-1` into a number or a date."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    if is_path:
        return text if text == "/" else f"/{without_inner_formulas(text)}"
    return text if text in _RANGES else as_text(text)
