"""The fixed words of our METS profile."""

PROFILE = "urn:crate-server:mets-profile:1"
MASTER_PROFILE = "urn:crate-server:master-mets-profile:1"

METS = "http://www.loc.gov/METS/"
PREMIS = "http://www.loc.gov/premis/v3"
MODS = "http://www.loc.gov/mods/v3"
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
TECHNICAL_TYPES = {
    "MIX": 'MDTYPE="NISOIMG"',
    "textMD": 'MDTYPE="TEXTMD"',
    "audioMD": 'MDTYPE="OTHER" OTHERMDTYPE="AUDIOMD"',
}
TECHNICAL_LABEL = "{kind} from {source}"
