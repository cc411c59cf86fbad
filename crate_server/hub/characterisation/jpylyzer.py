"""jpylyzer's verdict, from its XML. Only the names of its tests are taken."""

import re

from crate_server.crate import Description
from crate_server.hub.characterisation.open_file import OpenFile
from crate_server.hub.characterisation.verdicts import Verdict, unfinished, with_codes

_OUTCOME = re.compile(rb'<success>True</success>\s*</statusInfo>\s*<isValid format="(jp2|jph)">(True|False)<')
_FAILED_TEST = re.compile(rb"<(\w{1,60})>False</")
_BRAND = slice(20, 24)


def jpylyzer_verdict(description: Description, file: OpenFile) -> Verdict:
    if failure := unfinished("jpylyzer", description):
        return failure
    data = description.data[: 2**17] if isinstance(description.data, bytes) else b""
    if not (outcome := _OUTCOME.search(data)):
        return Verdict("not checked", "jpylyzer gave no verdict", is_gap=True)
    kind = outcome[1].decode().upper()
    if file.is_other_than("image/jp2") or file.head.startswith(b"\xff\x4f\xff\x51"):
        return Verdict("not checked", f"jpylyzer read it as {kind}, which it is not")
    if (brand := file.head[_BRAND]) in (b"jpx ", b"jpm ", b"mjp2", b"jph ") and brand.strip() != outcome[1]:
        return Verdict("not checked", f"jpylyzer does not know {brand.decode().strip().upper()}")
    if outcome[2] == b"True":
        return Verdict("valid", f"jpylyzer: valid as {kind}, without decoding the picture")
    tests = data[outcome.end() :].partition(b"</tests>")[0]
    return Verdict(
        "invalid", with_codes(f"jpylyzer: invalid as {kind}", map(bytes.decode, _FAILED_TEST.findall(tests)))
    )
