"""The fixed words of our METS profile."""

FORMAT = 2
FORMATS = (1, 2)
PROFILE = "urn:crate-server:mets-profile:"
MASTER_PROFILE = "urn:crate-server:master-mets-profile:"
"""A document's PROFILE is one of these two, followed by its format."""
WHOLE = "WHOLE"
INCREMENTAL = "INCREMENTAL"

METS = "http://www.loc.gov/METS/"
PREMIS = "http://www.loc.gov/premis/v3"
MODS = "http://www.loc.gov/mods/v3"
MIX = "http://www.loc.gov/mix/v20"
TEXT_MD = "info:lc/xmlns/textMD-v3"
AUDIO_MD = "http://www.loc.gov/audioMD/"
VIDEO_MD = "http://www.loc.gov/videoMD/"
APPRAISAL = "urn:crate-server:appraisal"
XLINK = "http://www.w3.org/1999/xlink"
XSI = "http://www.w3.org/2001/XMLSchema-instance"
PREFIXES = {"mets": METS, "premis": PREMIS, "mods": MODS, "xlink": XLINK, "xsi": XSI}
HREF = f"{{{XLINK}}}href"

PRIMARY_DMDSEC = "PRIMARY_DMDSEC"
ALTERNATE_DMDSEC = "ALTERNATE_DMDSEC"
PRIMARY_REPRESENTATION = "PRIMARY_REPRESENTATION"
PRIMARY_STRUCTMAP = "PRIMARY_STRUCTMAP"
CURRENT_SNAPSHOT = "CURRENT_SNAPSHOT"
PACKAGE_SECTION = "package"
FILE_SECTION_PREFIX = "about-"
EARLIER_EVENTS_SECTION = "earlier-events"
MIGRATION_AGENTS_SECTION = "migration-agents"
DERIVATIVE = "DERIVATIVE"
"""The USE of the derivatives' fileGrp, and the TYPE of their divs."""
EVENT_TYPES = frozenset(
    {"CAPTURE", "COMPRESSION", "DEACCESSION", "DECOMPRESSION", "DECRYPTION", "DELETION", "DISSEMINATION", "INGESTION"}
    | {"DIGITAL_SIGNATURE_VALIDATION", "FIXITY_CHECK", "MESSAGE_DIGEST CALCULATION", "MESSAGE_DIGEST_CALCULATION"}
    | {"MIGRATION", "NORMALIZATION", "REPLICATION", "VALIDATION", "VIRUS_CHECK"}
    | {"FILENAME_CHANGE", "MODIFICATION", "RECOVERY"}
    | {
        f"{subject}_{action}"
        for subject in ("METADATA", "STRUCTMAP")
        for action in ("CREATION", "TRANSFORMATION", "MODIFICATION", "DELETION")
    }
)
TECHNICAL_TYPES = {
    "MIX": 'MDTYPE="NISOIMG"',
    "textMD": 'MDTYPE="TEXTMD"',
    "audioMD": 'MDTYPE="OTHER" OTHERMDTYPE="AUDIOMD"',
    "videoMD": 'MDTYPE="OTHER" OTHERMDTYPE="VIDEOMD"',
}
TECHNICAL_LABEL = "{kind} from {source}"
TECHNICAL_ROOTS = {
    "MIX": f"{{{MIX}}}mix",
    "textMD": f"{{{TEXT_MD}}}textMD",
    "audioMD": f"{{{AUDIO_MD}}}AUDIOMD",
    "videoMD": f"{{{VIDEO_MD}}}VIDEOMD",
}


def format_of(stated: str, profile: str) -> int | None:
    """The format that a PROFILE attribute names, if we know it."""
    return next((number for number in FORMATS if stated == f"{profile}{number}"), None)
