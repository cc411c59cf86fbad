"""Validation of JPEG 2000 by jpylyzer, which reads the codestream's structure as JHOVE does not."""

import io
from pathlib import Path

from crate_plugins.programs import find_library
from crate_server.analysis import Function, Plugin, Tool

_BRAND = slice(20, 24)


def find() -> Tool:
    library, version = find_library("jpylyzer", "pip install jpylyzer")
    command = "the jpylyzer library, as jpylyzer %s, with --format jph for High-Throughput JPEG 2000"
    return Tool(Function(validate, plain_names=True), command, f"jpylyzer {version}", [library])


def validate(path: Path, _media_type: str) -> str:
    from jpylyzer import jpylyzer

    with path.open("rb") as file:
        kind = "jph" if file.read(_BRAND.stop)[_BRAND] == b"jph " else "jp2"
    report = io.StringIO()
    report.write(
        f"<?xml version='1.0' encoding='UTF-8'?>\n"
        f'<jpylyzer xmlns="{jpylyzer.NS_STRING_2}" xmlns:xsi="{jpylyzer.XSI_NS_STRING}" '
        f'xsi:schemaLocation="{jpylyzer.LOC_SCHEMA_STRING_2}">\n'
        f"<toolInfo>\n    <toolName>jpylyzer</toolName>\n    <toolVersion>{jpylyzer.__version__}</toolVersion>\n"
        "</toolInfo>\n"
    )
    jpylyzer.writeElement(jpylyzer.checkOneFile(str(path), kind), report)
    return report.getvalue() + "</jpylyzer>\n"


plugin = Plugin(find, mime=("image/jp2", "image/jph", "image/jpx"))
