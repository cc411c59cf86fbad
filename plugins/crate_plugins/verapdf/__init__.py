"""Checking a PDF's claim to be PDF/A, by veraPDF."""

from pathlib import Path

from crate_plugins.java import JavaTool
from crate_server.analysis import Plugin, Tool

VERAPDF = JavaTool(
    "verapdf",
    Path(__file__).with_name("VeraPdfWorker.java"),
    r"validation-model-(\d[\w.-]*)\.jar",
    ("Offline", "VerdictLine"),
)
_PACKET = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" xmlns:pdfaid="http://www.aiim.org/pdfa/ns/id/" pdfaid:part="2" '
    b'pdfaid:conformance="B"/></rdf:RDF></x:xmpmeta>'
)


def find(memory: int, home: Path | None = None) -> Tool:
    found = VERAPDF.locate(home)
    command = "veraPDF's validation-model in a worker, checking %s against the PDF/A flavour that it claims"
    return Tool(found.worker(memory), command, f"veraPDF {found.version}", found.files)


def install() -> bool:
    from crate_plugins.java.install import Sample, install

    return install(VERAPDF, '"invalid", "covers": "PDF/A-2b"', sample=Sample("sample.pdf", "application/pdf", _pdf()))


def _pdf() -> bytes:
    """One that claims to be PDF/A-2b, and lacks most of what that takes."""
    objects = (
        b"<</Type/Catalog/Pages 2 0 R/Metadata 3 0 R>>",
        b"<</Type/Pages/Kids[4 0 R]/Count 1>>",
        b"<</Type/Metadata/Subtype/XML/Length %d>>\nstream\n%b\nendstream" % (len(_PACKET), _PACKET),
        b"<</Type/Page/Parent 2 0 R/MediaBox[0 0 9 9]>>",
    )
    body = b"%PDF-1.7\n"
    table = b"xref\n0 5\n0000000000 65535 f \n"
    for number, content in enumerate(objects, 1):
        table += b"%010d 00000 n \n" % len(body)
        body += b"%d 0 obj\n%b\nendobj\n" % (number, content)
    return b"%b%btrailer\n<</Size 5/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n" % (body, table, len(body))


plugin = Plugin(find, mime=("application/pdf",), options={"home": Path, "memory": int}, timeout=120, install=install)
