"""Rebuilding a snapshot as docs/mets-profile.md tells a stranger to, with the standard library and none of our code."""

import hashlib
from xml.etree import ElementTree

NS = {"m": "http://www.loc.gov/METS/", "p": "http://www.loc.gov/premis/v3"}
HREF = "{http://www.w3.org/1999/xlink}href"


def pairs(node, name):
    return [(pair[0].text, pair[1].text) for pair in node.iterfind(f".//p:{name}", NS)]


def files_of(folder, number):
    """The location and the digest of each file by its path, those that were withdrawn since among them."""
    root = ElementTree.parse(folder / f"echodepmets_{number}.xml").getroot()
    files = {}
    if root.get("TYPE") == "INCREMENTAL":
        parent = dict(pairs(root.find("m:amdSec[@ID='package']", NS), "relatedObjectIdentifier"))
        assert hashlib.sha256((folder / parent["URL"]).read_bytes()).hexdigest() == parent["SHA-256"]
        files = files_of(folder, int(parent["URL"].removeprefix("echodepmets_").removesuffix(".xml")))
        for section in root.iterfind("m:amdSec", NS):
            for link in section.iterfind(".//p:linkingObjectIdentifier", NS) if section.get("ID") is None else ():
                if (link[0].text, link[2].text) == ("PATH", "source"):
                    del files[link[1].text or ""]
    for entry in root.iterfind("m:fileSec//m:file", NS):
        section = root.find(f"m:amdSec/m:techMD[@ID='{entry.get('ADMID').split()[0]}']", NS)
        files[section.findtext(".//p:originalName", namespaces=NS)] = (entry[0].get(HREF), entry.get("CHECKSUM"))
    return files
