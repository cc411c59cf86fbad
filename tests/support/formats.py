"""Small files, made here, of the kinds that the tools misjudge."""

import gzip
import io
import struct
import wave

from PIL import Image

from tests.support.analysis import image_bytes

GPX = b'<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1"/>\n'
HTML_4 = (
    b'<!DOCTYPE HTML PUBLIC "-//W3C//DTD HTML 4.01//EN">\n'
    b"<html><head><title>Tides</title></head><body><p>Low water</p></body></html>\n"
)
HTML_5 = b'<!DOCTYPE html>\n<html lang="en"><title>Tides</title><nav>Low water</nav></html>\n'
CESU = b"pair \xed\xa0\xbd\xed\xb8\x80 overlong \xc0\x80\n"
_SILENT_AAC_FRAME = b"\x00\xc8\x00\x80\x23\x80"
_XMP = (
    '<?xpacket begin="" id="W5M0MpCehiHzreSzNTczkc9d"?><x:xmpmeta xmlns:x="adobe:ns:meta/">'
    '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description rdf:about="" xmlns:pdfaid="http://www.aiim.org/pdfa/ns/id/">'
    "<pdfaid:part>{}</pdfaid:part><pdfaid:conformance>B</pdfaid:conformance>"
    '</rdf:Description></rdf:RDF></x:xmpmeta><?xpacket end="w"?>'
)


def picture(mode, kind, size=(8, 6), **options):
    stream = io.BytesIO()
    Image.new(mode, size).save(stream, kind, **options)
    return stream.getvalue()


def svg(paths=1):
    start = b'<?xml version="1.0"?>\n<svg xmlns="http://www.w3.org/2000/svg" version="1.1">\n'
    return start + b'<path d="M1 1h5v5z"/>\n' * paths + b"</svg>\n"


def aac(frames=86):
    """Raw AAC: silence at 44.1 kHz in mono, with 1024 samples in a frame."""
    blocks = (_SILENT_AAC_FRAME + bytes(number % 3) for number in range(frames))
    return b"".join(
        b"\xff\xf1\x50" + (1 << 30 | (7 + len(block)) << 13 | 0x7FF << 2).to_bytes(4) + block for block in blocks
    )


def chunk(name, data, order="big"):
    return name + len(data).to_bytes(4, order) + data + bytes(len(data) % 2)


def aiff_c(coding, frames, bits, sound):
    """Mono at 8 kHz. For IMA4, a frame is a block of 64 samples in 34 bytes."""
    common = struct.pack(">HIH", 1, frames, bits) + b"\x40\x0b\xfa" + bytes(7) + coding + b"\0\0"
    chunks = chunk(b"FVER", b"\xa2\x80\x51\x40") + chunk(b"COMM", common) + chunk(b"SSND", bytes(8) + sound)
    return chunk(b"FORM", b"AIFC" + chunks)


def wav(frames=8000):
    stream = io.BytesIO()
    with wave.open(stream, "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(2 * frames))
    return stream.getvalue()


def avi():
    """Two seconds of uncompressed pictures, 16 by 12 at 5 a second, with mono sound at 8 kHz."""

    def part(name, *data):
        return chunk(name, b"".join(data), "little")

    def stream(kind, rate, length, sample_size, layout):
        header = struct.pack("<4s4s12x7I8x", kind, bytes(4), 1, rate, 0, length, 0, 0, sample_size)
        return part(b"LIST", b"strl", part(b"strh", header), part(b"strf", layout))

    frame = bytes(16 * 12 * 3)
    pictures = stream(b"vids", 5, 10, 0, struct.pack("<IiiHHII16x", 40, 16, 12, 1, 24, 0, len(frame)))
    sound = stream(b"auds", 8000, 16000, 2, struct.pack("<HHIIHH", 1, 1, 8000, 16000, 2, 16))
    header = part(b"avih", struct.pack("<10I16x", 200_000, 0, 0, 0, 10, 0, 2, 0, 16, 12))
    film = (part(b"00db", frame) + part(b"01wb", bytes(3200))) * 10
    return part(b"RIFF", b"AVI ", part(b"LIST", b"hdrl", header, pictures, sound), part(b"LIST", b"movi", film))


def box(name, *contents):
    return struct.pack(">I4s", 8 + sum(map(len, contents)), name) + b"".join(contents)


def reference_movie(address):
    """A QuickTime movie whose one track is in another file, to which it holds an alias."""
    folder, _, name = address.encode().rpartition(b"/")
    extra = struct.pack(">HH", 0, len(folder)) + folder + bytes(len(folder) % 2) + b"\xff\xff\0\0"
    alias = box(b"alis", struct.pack(">8xHH42x64p36x", 150 + len(extra), 2, name), extra)
    media = box(b"minf", box(b"vmhd", bytes(12)), box(b"dinf", box(b"dref", struct.pack(">4xI", 1), alias)))
    handler = box(b"hdlr", b"\0\0\0\0mhlrvide" + bytes(13))
    track = box(b"trak", box(b"tkhd", struct.pack(">I8xI68x", 1, 1)), box(b"mdia", handler, media))
    return box(b"ftyp", b"qt  \0\0\0\0qt  ") + box(b"moov", track)


def pdf(version="1.7", *, claims=None, page=b"", catalog=b"", streams=()):
    """One blank page. `claims` is a part of PDF/A. `streams` become objects 4 and up."""
    streams = [*streams, _XMP.format(claims).encode()] if claims else streams
    metadata = b"/Metadata %d 0 R" % (3 + len(streams)) if claims else b""
    objects = [
        b"<</Type/Catalog/Pages 2 0 R%b%b>>" % (metadata, catalog),
        b"<</Type/Pages/Kids[3 0 R]/Count 1>>",
        b"<</Type/Page/Parent 2 0 R/MediaBox[0 0 72 72]/Resources<<>>%b>>" % page,
        *(b"<</Type/Metadata/Subtype/XML/Length %d>>\nstream\n%b\nendstream" % (len(data), data) for data in streams),
    ]
    body = b"%%PDF-%b\n%%\xe2\xe3\xcf\xd3\n" % version.encode()
    table = b"xref\n0 %d\n0000000000 65535 f \n" % (len(objects) + 1)
    for number, content in enumerate(objects, 1):
        table += b"%010d 00000 n \n" % len(body)
        body += b"%d 0 obj\n%b\nendobj\n" % (number, content)
    trailer = b"trailer\n<</Size %d/Root 1 0 R/ID[<%032x><%032x>]>>\n" % (len(objects) + 1, 1, 1)
    return b"%b%b%bstartxref\n%d\n%%%%EOF\n" % (body, table, trailer, len(body))


def false_pdfa():
    """PDF/A forbids a page to run a script."""
    return pdf(claims=2, page=b"/AA<</O<</S/JavaScript/JS(1)>>>>")


def tiff(*directories, order="<", big=False):
    """Each directory is a dictionary of tags with one number each. The first has the second as its SubIFD."""
    count, entry, offset = ("Q", "HHQQ", "Q") if big else ("H", "HHII", "I")
    mark = b"II" if order == "<" else b"MM"
    data = mark + (struct.pack(f"{order}HHHQ", 43, 8, 0, 16) if big else struct.pack(f"{order}HI", 42, 8))
    for number, tags in enumerate(directories, 1):
        if number < len(directories):
            tags = tags | {330: len(data) + struct.calcsize(order + count + entry * (len(tags) + 1) + offset)}
        entries = (struct.pack(order + entry, tag, 16 if big else 4, 1, value) for tag, value in sorted(tags.items()))
        data += struct.pack(order + count, len(tags)) + b"".join(entries) + struct.pack(order + offset, 0)
    return data


def with_thumbnail_first():
    """As a DNG is laid out."""
    grey = {258: 8, 259: 1, 262: 1, 273: 8, 277: 1}
    thumbnail = {254: 1, 256: 2, 257: 2, 278: 2, 279: 4}
    return tiff(grey | thumbnail, grey | {254: 0, 256: 12, 257: 10, 278: 10, 279: 120})


def jpeg_with_tags_out_of_order():
    entries = b"".join(struct.pack("<HHI4s", tag, 2, 2, b"x") for tag in (0x0110, 0x010F))
    return image_bytes("JPEG", exif=b"Exif\0\0II*\0\x08\0\0\0\x02\0" + entries + bytes(4))


def misjudged_files():
    jp2 = image_bytes("JPEG2000")
    return {
        "tone.aac": aac(),
        "ima.aiff": aiff_c(b"ima4", 125, 4, bytes(34 * 125)),
        "cut.aiff": aiff_c(b"NONE", 800, 16, bytes(1600))[:-700],
        "whole.jp2": jp2,
        "half.jp2": jp2[: len(jp2) // 2],
        "cesu.txt": CESU,
        "order.jpg": jpeg_with_tags_out_of_order(),
        "two.pdf": pdf("2.0"),
        "claim.pdf": false_pdfa(),
        "bom.html": b"\xef\xbb\xbf" + HTML_4,
        "headless.html": HTML_4.replace(b"<html><head>", b'<meta name="a" content="b">'),
        "bare.html": HTML_4.partition(b"\n")[2],
        "grey.png": picture("L", "PNG"),
        "rgba.png": picture("RGBA", "PNG", dpi=(300, 300)),
        "deflate.tif": picture("L", "TIFF", compression="tiff_adobe_deflate"),
        "big.tif": picture("RGB", "TIFF", big_tiff=True),
        "raw.tif": with_thumbnail_first(),
        "track.gpx": GPX,
        "map.svg": svg(paths=4000),
        "packed.svgz": gzip.compress(svg()),
        "film.avi": avi(),
    }
