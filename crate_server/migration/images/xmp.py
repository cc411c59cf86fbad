"""A derivative's XMP: the original's, with the technical fields made true and the missing ones added."""

from contextlib import suppress
from datetime import datetime

from lxml import etree

from crate_server.crate import CrateError
from crate_server.crate.xml_stream import parse_small
from crate_server.crate.xml_text import FORBIDDEN
from crate_server.migration.conversion import Original
from crate_server.migration.images.directories import Tag
from crate_server.migration.images.metadata import INCH, NO_UNIT, ImageMetadata
from crate_server.migration.images.raster import PHOTOMETRIC, Raster

JPEG_2000 = 34712
"""Its code as a TIFF compression."""
_NAMESPACES = {
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "dc": "http://purl.org/dc/elements/1.1/",
    "tiff": "http://ns.adobe.com/tiff/1.0/",
    "exif": "http://ns.adobe.com/exif/1.0/",
}
_RDF = f"{{{_NAMESPACES['rdf']}}}"
_CONTAINERS = {
    "tiff:BitsPerSample": "Seq",
    "dc:creator": "Seq",
    "dc:title": "Alt",
    "dc:rights": "Alt",
    "dc:description": "Alt",
    "exif:UserComment": "Alt",
}
_OF_THE_ORIGINAL = ("tiff:PlanarConfiguration", "tiff:YCbCrSubSampling", "tiff:YCbCrPositioning", "tiff:NativeDigest")
_EXTENSION = "{http://ns.adobe.com/xmp/note/}HasExtendedXMP"


class Xmp:
    """An XMP packet that starts as the original's, if that can be read."""

    def __init__(self, packet: bytes | None, notes: list[str]) -> None:
        self._root = etree.Element("{adobe:ns:meta/}xmpmeta", nsmap={"x": "adobe:ns:meta/"})
        existing = _graph(packet) if packet else None
        if packet and existing is None:
            notes.append("The original's XMP is malformed or empty, and was not carried over.")
        self._graph = etree.Element(f"{_RDF}RDF", nsmap={"rdf": _NAMESPACES["rdf"]}) if existing is None else existing
        self._graph.tail = None
        self._root.append(self._graph)
        # All descriptions in a packet must be about the same thing.
        about = next((found.get(f"{_RDF}about", "") for found in self._graph.iterfind(f"{_RDF}Description")), "")
        self._ours = etree.SubElement(self._graph, f"{_RDF}Description", {f"{_RDF}about": about}, _NAMESPACES)
        self._remove(_EXTENSION)

    def get(self, name: str) -> str | None:
        for description in self._graph.iterchildren(etree.Element):
            found = description.find(_qualified(name))
            parts = [description.get(_qualified(name), "")] if found is None else found.itertext()
            if text := "; ".join(part.strip() for part in parts if part.strip()):
                return text
        return None

    def set(self, name: str, *values: object) -> None:
        """With no values, the property is removed."""
        self._remove(_qualified(name))
        if not values:
            return
        texts = [FORBIDDEN.sub("\ufffd", str(value)) for value in values]
        element = etree.SubElement(self._ours, _qualified(name))
        if name not in _CONTAINERS:
            [element.text] = texts
            return
        container = etree.SubElement(element, _RDF + _CONTAINERS[name])
        language = {"{http://www.w3.org/XML/1998/namespace}lang": "x-default"} if _CONTAINERS[name] == "Alt" else {}
        for text in texts:
            etree.SubElement(container, f"{_RDF}li", language).text = text

    def offer(self, name: str, *values: str | None) -> None:
        """Set a property if it is known, and the image has none of its own."""
        if any(values) and self.get(name) is None:
            self.set(name, *filter(None, values))

    def orientation(self) -> int | None:
        found = self.get("tiff:Orientation")
        return next((number for number in range(1, 9) if str(number) == found), None)

    def describe(self, raster: Raster, metadata: ImageMetadata, original: Original, compression: int) -> None:
        for name in _OF_THE_ORIGINAL:
            self.set(name)
        self.set("tiff:ImageWidth", raster.width)
        self.set("tiff:ImageLength", raster.height)
        self.set("tiff:BitsPerSample", *[raster.bits] * raster.channels)
        self.set("tiff:Compression", compression)
        self.set("tiff:PhotometricInterpretation", PHOTOMETRIC[raster.colour])
        self.set("tiff:Orientation", metadata.orientation or self.orientation() or 1)
        self.set("tiff:SamplesPerPixel", raster.channels)
        if (resolution := metadata.resolution) and (resolution.unit != NO_UNIT or resolution.across != resolution.down):
            for name, value in zip(("tiff:XResolution", "tiff:YResolution"), resolution.per_inch(), strict=True):
                self.set(name, f"{value.numerator}/{value.denominator}")
            self.set("tiff:ResolutionUnit", NO_UNIT if resolution.unit == NO_UNIT else INCH)
        tags = metadata.tags
        with suppress(ValueError):
            moment = datetime.strptime(tags.text(Tag.DateTime) or "", "%Y:%m:%d %H:%M:%S")  # noqa: DTZ007 (it has no zone)
            self.offer("tiff:DateTime", moment.isoformat())
        artist = tags.text(Tag.Artist)
        self.offer("tiff:Artist", artist or self.get("dc:creator") or "; ".join(original.creators))
        self.offer("tiff:Make", tags.text(Tag.Make))
        self.offer("tiff:Model", tags.text(Tag.Model))
        self.offer("dc:creator", *([artist] if artist else original.creators))
        self.offer("dc:title", original.title)
        self.offer("dc:description", tags.text(Tag.ImageDescription))
        self.offer("dc:rights", tags.text(Tag.Copyright) or original.rights)
        self.offer("dc:source", f"{original.package}/{original.name.lstrip('/')}")
        if self.get("dc:format"):
            self.set("dc:format", "image/jp2" if compression == JPEG_2000 else "image/tiff")

    def packet(self) -> bytes:
        body = etree.tostring(self._root, encoding="unicode")
        return f'<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>\n{body}\n<?xpacket end="w"?>'.encode()

    def _remove(self, qualified: str) -> None:
        for description in self._graph.iterchildren(etree.Element):
            description.attrib.pop(qualified, "")
            for element in description.findall(qualified):
                description.remove(element)


def _qualified(name: str) -> str:
    prefix, _, local = name.partition(":")
    return f"{{{_NAMESPACES[prefix]}}}{local}"


def _graph(packet: bytes) -> etree._Element | None:
    # Writers pad UTF-8 with zeros, but in UTF-16 the last one belongs to a character.
    for candidate in (packet.strip(b"\0 \t\r\n"), packet):
        with suppress(CrateError):
            root = parse_small(candidate)
            return None if any(True for _ in root.iter(etree.Entity)) else next(root.iter(f"{_RDF}RDF"), None)
    return None
