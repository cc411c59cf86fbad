"""Reading an image's XMP, and setting in it the values that HathiTrust asks for."""

from fractions import Fraction

from lxml import etree

from crate_server.crate import CrateError
from crate_server.crate.xml_stream import parse_small
from crate_server.spokes.formats.foreign_xml import text_of
from crate_server.spokes.formats.page_images.images.model import (
    ImageHeader,
    Scan,
    Stamp,
    UnusableImageError,
    one_line,
    per_inch,
    read_time,
)

DC = "http://purl.org/dc/elements/1.1/"
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_TIFF = "http://ns.adobe.com/tiff/1.0/"
_SOURCE = f"{{{DC}}}source"
_EMPTY = f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}"/></x:xmpmeta>'.encode()
_START = '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>\n'
_END = '\n<?xpacket end="w"?>'


class XmpPacket:
    """One packet, or an empty one for an image that has none."""

    def __init__(self, packet: bytes | None) -> None:
        try:
            self._root = parse_small((packet or b"").strip(b"\0 \t\r\n") or _EMPTY)
        except CrateError as error:
            raise UnusableImageError(f"its XMP cannot be read, as {error}") from None
        if (rdf := next(self._root.iter(f"{{{_RDF}}}RDF"), None)) is None:
            raise UnusableImageError("its XMP has no RDF element")
        self._rdf = rdf

    @property
    def scan(self) -> Scan:
        time = self._value("{http://ns.adobe.com/exif/1.0/}DateTimeOriginal") or self._tiff("DateTime")
        return Scan(read_time(time), self._tiff("Artist"), self._tiff("Make"), self._tiff("Model"))

    @property
    def source(self) -> str | None:
        return self._value(_SOURCE)

    @property
    def orientation(self) -> int:
        stated = self._tiff("Orientation") or ""
        return int(stated) if stated in tuple("2345678") else 1

    @property
    def resolution(self) -> tuple[int, int] | None:
        stated = [self._tiff(name) or "" for name in ("XResolution", "YResolution")]
        try:
            across, down = (Fraction(*(int(part) for part in text.split("/", 1))) for text in stated)
            return per_inch(float(across), float(down), int(self._tiff("ResolutionUnit") or 2))
        except (ValueError, ArithmeticError):
            return None

    def stamped(self, header: ImageHeader, stamp: Stamp) -> bytes:
        """The packet with each of these values once, as an element. All else in it stays."""
        values = {f"{{{_TIFF}}}{name}": value for name, value in _tiff_values(header, stamp).items()}
        values[_SOURCE] = stamp.source
        for node in list(self._rdf.iter(*values)):
            if (parent := node.getparent()) is not None:
                parent.remove(node)
        etree.strip_attributes(self._rdf, *values)
        about = f"{{{_RDF}}}about"
        subject = next((node.get(about, "") for node in self._rdf.iterfind(f"{{{_RDF}}}Description")), "")
        description = etree.SubElement(self._rdf, f"{{{_RDF}}}Description", {about: subject}, {"tiff": _TIFF, "dc": DC})
        for tag, value in values.items():
            if isinstance(value, tuple):
                sequence = etree.SubElement(etree.SubElement(description, tag), f"{{{_RDF}}}Seq")
                for member in value:
                    etree.SubElement(sequence, f"{{{_RDF}}}li").text = str(member)
            elif value is not None:
                etree.SubElement(description, tag).text = str(value)
        return (_START + etree.tostring(self._root, encoding="unicode") + _END).encode()

    def _tiff(self, name: str) -> str | None:
        return self._value(f"{{{_TIFF}}}{name}")

    def _value(self, tag: str) -> str | None:
        found = (node.get(tag) or text_of(node.find(tag)) for node in self._rdf.iterfind(f"{{{_RDF}}}Description"))
        return one_line(next(filter(None, found), None))


def _tiff_values(header: ImageHeader, stamp: Stamp) -> dict[str, object]:
    resolution = stamp.resolution and f"{stamp.resolution}/1"
    return {
        "ImageWidth": header.width,
        "ImageLength": header.height,
        "BitsPerSample": header.bits,
        "Compression": header.compression,
        "PhotometricInterpretation": header.photometric,
        "Orientation": header.orientation,
        "SamplesPerPixel": len(header.bits),
        "XResolution": resolution,
        "YResolution": resolution,
        "ResolutionUnit": resolution and 2,
        "DateTime": stamp.scan.time and stamp.scan.time.isoformat(),
        "Artist": stamp.scan.artist,
        "Make": stamp.scan.make,
        "Model": stamp.scan.model,
    }
