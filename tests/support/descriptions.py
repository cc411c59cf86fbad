"""Made-up tool output, in the tools' own formats, for tests that are not about the tools."""

import json

from lxml import etree

from crate_server.crate import Description


def identified(puid="x-fmt/111", media_type="text/plain", name="Plain Text File", basis="byte match at 0, 4"):
    """As Siegfried would write it. With this, the hub does not run Siegfried itself."""
    match = {"ns": "pronom", "id": puid, "format": name, "version": "", "mime": media_type, "basis": basis}
    return Description("siegfried", "made up by a test", "0", json.dumps({"files": [{"matches": [match]}]}).encode())


def jhove_report(status="Well-Formed and valid", module="JPEG-hul", rest="<mimeType>image/jpeg</mimeType>"):
    report = (
        f"<jhove><repInfo><reportingModule>{module}</reportingModule><status>{status}</status>{rest}</repInfo></jhove>"
    )
    return Description("jhove", "made up by a test", "JHOVE 0", report.encode("utf-8", "replace"))


def verdict_line(label="checker", **fields):
    return Description(label, "made up by a test", "0", json.dumps(fields).encode() + b"\nand more\n")


def fact(findings, name):
    """The first element of this name in the technical record."""
    return etree.fromstring(findings.technical.xml).findtext(f".//{{*}}{name}")


UNKNOWN = identified("UNKNOWN")
