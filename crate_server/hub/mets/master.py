"""mastermets.xml: the list of snapshots with their digests, and which one is current."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from lxml import etree

from crate_server.crate.xml_text import attributes
from crate_server.hub.layout import MASTER, DamagedPackageError, mets_name
from crate_server.hub.mets import premis
from crate_server.hub.mets.profile import (
    CURRENT_SNAPSHOT,
    HREF,
    INCREMENTAL,
    MASTER_PROFILE,
    PRIMARY_STRUCTMAP,
    WHOLE,
)
from crate_server.hub.mets.sections import header_xml, premis_section, read_header, read_parts
from crate_server.hub.mets.stream import M
from crate_server.hub.model import CHANGE_KINDS, Event, Head, Master, Stored, Summary, Totals
from crate_server.storage.durable import UNFINISHED_ENDING

NEXT_MASTER = MASTER + UNFINISHED_ENDING
_METS_END = b"</mets>\n"
_DERIVED = "derivatives."
ChangeCounts = Mapping[tuple[str, bool], int]
"""By the kind of change, and whether it is to a derivative."""


def summary_of(number: int, mets: Stored, head: Head, made_by: Event, totals: Totals, changes: ChangeCounts) -> Summary:
    """All that the master says of a snapshot follows from the snapshot."""
    if head.parent is None:
        changes = {("added", False): totals.files - totals.derivatives, ("added", True): totals.derivatives}
    of_all: Counter[str] = Counter()
    for (kind, _), count in changes.items():
        of_all[kind] += count
    return Summary(
        number,
        mets,
        made_by.time,
        made_by.detail,
        made_by.identifier,
        head.parent,
        totals.files,
        totals.size,
        changes=dict(of_all),
        format=2 if head.commit else 1,
        is_incremental=bool(head.commit and head.commit.is_incremental),
        captured=head.captured,
        is_complete=None if head.omissions is None else not head.omissions,
        derivatives=totals.derivatives,
        derived_size=totals.derived_size,
        derived_changes={kind: count for (kind, is_derived), count in changes.items() if is_derived and count},
    )


def master_of(summaries: Sequence[Summary], current: int, identity: Head | Master, software: str) -> Master:
    """`identity` is the current snapshot's head, or a master that has it. `software` wrote the last snapshot."""
    dates = (identity.created, summaries[-1].created)
    return Master(identity.objid, identity.label, *dates, identity.former_ids, tuple(summaries), current, software)


def is_outdated(folder: Path, snapshot_count: int) -> bool:
    """Whether a master that lists this many snapshots lacks one that was committed."""
    if (folder / mets_name(snapshot_count + 1)).exists():
        return True
    # The marker is made before the METS, so one without it was committed, however damaged it is now.
    return (folder / mets_name(snapshot_count)).exists() and not any(folder.glob(f"{MASTER}*{UNFINISHED_ENDING}"))


def is_finished(mets: Path) -> bool:
    """Whether a METS file was written to its end."""
    with suppress(FileNotFoundError, IsADirectoryError), mets.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - len(_METS_END)))
        return file.read() == _METS_END
    return False


def master_xml(master: Master) -> Iterator[bytes]:
    yield f"{header_xml(master, f'{MASTER_PROFILE}{master.format}')}<amdSec>\n".encode()
    for summary in master.snapshots:
        yield premis_section("OBJECT", f"snapshot-{summary.number}", _object(summary), CREATED=summary.created).encode()
    yield f'</amdSec>\n<structMap TYPE="{PRIMARY_STRUCTMAP}">\n<div>\n'.encode()
    for summary in master.snapshots:
        kind = CURRENT_SNAPSHOT if summary.number == master.current else "SNAPSHOT"
        yield (
            f"<div{attributes(TYPE=kind, ORDER=summary.number + 1, ADMID=f'snapshot-{summary.number}')}>"
            f'<mptr LOCTYPE="URL" xlink:href="{summary.mets.location}"/></div>\n'
        ).encode()
    yield b"</div>\n</structMap>\n</mets>\n"


def read_master(folder: Path) -> Master:
    summaries: list[Summary] = []
    pointers: list[str | None] = []
    current: list[int] = []
    try:
        sections = read_parts(folder / MASTER, MASTER_PROFILE)
        header = read_header(next(sections))
        for part in sections:
            if part.tag == M + "amdSec":
                summaries += [_summary(number, node) for number, node in enumerate(part.iter(M + "techMD"))]
            elif part.tag == M + "div" and part.get("TYPE") == CURRENT_SNAPSHOT:
                current.append(len(pointers))
            elif part.tag == M + "mptr":
                pointers.append(part.get(HREF))
        if pointers != [summary.mets.location for summary in summaries]:
            raise ValueError("its map and its list of snapshots differ")
        if len(current) != 1 or current[0] >= len(summaries):
            raise ValueError("it does not name one current snapshot")
    except (LookupError, ValueError, StopIteration) as error:
        raise DamagedPackageError(folder, f"{MASTER} cannot be understood ({error})") from None
    return Master(*header[:5], tuple(summaries), current[0], header.software)


def _object(summary: Summary) -> str:
    properties: dict[str, object] = {
        "activity": summary.activity,
        "event": summary.event,
        "parent": summary.parent,
        "files": summary.files,
        "bytes": summary.size,
        **summary.changes,
        _DERIVED + "files": summary.derivatives or None,
        _DERIVED + "bytes": summary.derived_size or None,
        **{_DERIVED + kind: count for kind, count in summary.derived_changes.items()},
        "kind": None if summary.format == 1 else INCREMENTAL if summary.is_incremental else WHOLE,
        "captured": summary.captured,
        "complete": None if summary.is_complete is None else str(summary.is_complete).lower(),
    }
    return premis.object_xml(
        "file",
        premis.typed("objectIdentifier", "URL", summary.mets.location),
        premis.properties(properties.items()),
        premis.characteristics(summary.mets, "text/xml"),
    )


def _summary(number: int, section: etree._Element) -> Summary:
    properties = premis.typed_values(section, "significantProperties")
    location = premis.required(section, "objectIdentifierValue")
    parent = int(properties["parent"]) if "parent" in properties else None
    if location != mets_name(number) or (parent is not None and not 0 <= parent < number):
        raise ValueError(f"its entry for snapshot {number} is out of order")
    kind = properties.get("kind")
    if kind not in (None, WHOLE, INCREMENTAL) or (kind == INCREMENTAL and parent is None):
        raise ValueError(f"its entry for snapshot {number} is of no possible kind")
    derived = {
        name.removeprefix(_DERIVED): int(value) for name, value in properties.items() if name.startswith(_DERIVED)
    }
    return Summary(
        number,
        premis.read_stored(section, location),
        section.attrib["CREATED"],
        properties["activity"],
        properties["event"],
        parent,
        int(properties["files"]),
        int(properties["bytes"]),
        {name: int(value) for name, value in properties.items() if name in CHANGE_KINDS},
        format=2 if kind else 1,
        is_incremental=kind == INCREMENTAL,
        captured=properties.get("captured"),
        is_complete={None: None, "true": True, "false": False}[properties.get("complete")],
        derivatives=derived.get("files", 0),
        derived_size=derived.get("bytes", 0),
        derived_changes={name: count for name, count in derived.items() if name in CHANGE_KINDS},
    )
