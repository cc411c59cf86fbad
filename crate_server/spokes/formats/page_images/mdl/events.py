"""An object's PREMIS 2.0: one representation, and the events that are known to have happened to it."""

from collections.abc import Iterator, Sequence
from uuid import uuid4

from crate_server.config.sizes import counted
from crate_server.crate.times import timestamp
from crate_server.crate.xml_text import element
from crate_server.hub import OUR_AGENT, Migration
from crate_server.spokes.formats.page_images.mdl.grouping import SOCIETY
from crate_server.spokes.formats.page_images.mdl.objects import MdlObject

PREMIS = "info:lc/xmlns/premis-v2"
OUR_TOOL = f"{OUR_AGENT.name} {OUR_AGENT.version}"
_Agent = tuple[str, str, str]
"""The type of its identifier, the identifier, and its role."""


def premis_xml(found: MdlObject, *, is_archive: bool) -> str:
    representation = "".join(
        [
            _identifier("objectIdentifier", "identifier", found.objid),
            _group("preservationLevel", element("PREMIS:preservationLevelValue", 1)),
        ]
    )
    return "\n".join(
        [
            '<PREMIS:premis version="2.0">',
            f'<PREMIS:object xsi:type="PREMIS:representation">{representation}</PREMIS:object>',
            *_events(found, is_archive),
            "</PREMIS:premis>",
        ]
    )


def _events(found: MdlObject, is_archive: bool) -> Iterator[str]:
    executor = [("MARC21 Code", found.marc_code, "Executor")] if found.marc_code else []
    pages = [entry.page for entry in found.pages]
    if found.captured:
        scanners = (" ".join(filter(None, (page.scan.make, page.scan.model))) for page in pages)
        agents = [*executor, *(("tool", scanner, "scanner") for scanner in scanners if scanner)]
        detail = f"Capture of the images. The date is {found.captured.basis}."
        yield _event("capture", found.captured.time.isoformat(), detail, agents)
    if migrations := [page.file.migration for page in pages if page.file.migration]:
        yield _compression(migrations, len(pages))
    ours = [*executor, ("tool", OUR_TOOL, "software")]
    now = timestamp()
    if found.identifier.startswith(SOCIETY):
        yield _event("fixity check", now, "Comparison of the stored files with their SHA-256 digests.", ours, "pass")
    yield _event("image header modification", now, "Writing of XMP into the images' headers.", ours)
    yield _event("message digest calculation", now, "Calculation of the files' MD5 checksums.", ours)
    yield _event("source mets creation", now, "Creation of this METS.", ours)
    if is_archive:
        yield _event("zip archive creation", now, "Packing of the files and this METS into an archive.", ours)


def _compression(migrations: Sequence[Migration], pages: int) -> str:
    """One event for all the pages, dated by the last."""
    rules = ", ".join(dict.fromkeys(migration.rule for migration in migrations))
    detail = f"Conversion of {len(migrations)} of {counted(pages, 'image')} by the rule {rules}."
    tools = [("tool", " ".join(tool).strip(), "software") for migration in migrations for tool in migration.software]
    agencies = [("name", migration.agency, "Executor") for migration in migrations if migration.agency]
    outcome = "pass" if all(migration.checks for migration in migrations) else None
    time = max(migration.time for migration in migrations)
    return _event("image compression", time, detail, [*agencies, *tools], outcome)


def _event(kind: str, time: str, detail: str, agents: Sequence[_Agent], outcome: str | None = None) -> str:
    links = (
        _identifier("linkingAgentIdentifier", agent_type, name, element("PREMIS:linkingAgentRole", role))
        for agent_type, name, role in dict.fromkeys(agents)
    )
    return _group(
        "event",
        _identifier("eventIdentifier", "UUID", str(uuid4())),
        element("PREMIS:eventType", kind),
        element("PREMIS:eventDateTime", time),
        element("PREMIS:eventDetail", detail),
        _group("eventOutcomeInformation", element("PREMIS:eventOutcome", outcome)) if outcome else "",
        *links,
    )


def _identifier(name: str, kind: str, value: str, more: str = "") -> str:
    return _group(name, element(f"PREMIS:{name}Type", kind), element(f"PREMIS:{name}Value", value), more)


def _group(name: str, *parts: str) -> str:
    return f"<PREMIS:{name}>{''.join(parts)}</PREMIS:{name}>"
