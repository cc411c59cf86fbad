"""The archive's store: packages of snapshots, described in METS, PREMIS and MODS.

The rest of crate-server imports the hub only from here and from `validation`. Only `__all__` is public.
"""

from crate_server.hub import layout
from crate_server.hub.access import (
    PICTURED_FILE,
    AccessPolicy,
    access_event,
    access_of_token,
    access_token,
    may_restrict,
)
from crate_server.hub.capture_records import (
    CaptureRecord,
    capture_record,
    last_collection,
    own_record,
    record_unchanged_run,
)
from crate_server.hub.hub import Hub, package_name
from crate_server.hub.index.changes import changes_in_words, same_content, summarised
from crate_server.hub.ledger import PackageConflictError
from crate_server.hub.maintenance import adoption
from crate_server.hub.maintenance.copies import Copy, LocalCopy, master_in
from crate_server.hub.maintenance.extract import extract
from crate_server.hub.maintenance.parts import Part, extract_part, part_identifier, part_origin
from crate_server.hub.maintenance.repair import Repair
from crate_server.hub.maintenance.report import Report, csv_lines, report
from crate_server.hub.maintenance.restriction import AccessChange, tighten_access
from crate_server.hub.maintenance.whole_mets import write_whole_mets
from crate_server.hub.maintenance.withdrawal import AlreadyWithdrawnError, finish_withdrawals
from crate_server.hub.mets import event_files, mods, profile
from crate_server.hub.mets.embedding import standalone_xml
from crate_server.hub.mets.file_events import migration_event
from crate_server.hub.mets.format1_sentences import capture_in
from crate_server.hub.mets.inherited import SourcedValue, inherited_values, with_inherited
from crate_server.hub.mets.master import master_xml
from crate_server.hub.model import (
    CHANGE_KINDS,
    CLOSED,
    OPEN,
    OUR_AGENT,
    SCREENSHOT_RULE,
    Access,
    Agent,
    Capture,
    Change,
    ChangeKind,
    Curation,
    Derivation,
    Event,
    Link,
    Master,
    Metadata,
    Migration,
    Omission,
    PageLinks,
    Provenance,
    Source,
    Stored,
    StoredFile,
    Summary,
    derivative_extension,
    in_force,
    is_derivative_path,
    is_stricter,
    new_identifier,
    omission,
    strictest,
)
from crate_server.hub.omissions import ExplainedOmission, explained, gaps, hosts_of
from crate_server.hub.package import Package, Snapshot
from crate_server.hub.redirects import REDIRECTS_NAME, read_redirects
from crate_server.hub.settings import METADATA_KEYS, SETTINGS_NAME, metadata_from
from crate_server.hub.writing import review_intake
from crate_server.hub.writing.change_history import migration_description
from crate_server.hub.writing.intake import UnusableCrateError
from crate_server.hub.writing.lock import PackageBusyError
from crate_server.hub.writing.review import DamagedReviewError, Review, WaitingFile
from crate_server.hub.writing.run_log import RunLog, read_run_log, run_logs
from crate_server.hub.writing.update import Update

__all__ = [
    "Access",
    "AccessPolicy",
    "Change",
    "Event",
    "Hub",
    "Metadata",
    "Package",
    "Snapshot",
    "Source",
    "StoredFile",
]
