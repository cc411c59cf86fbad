"""TIFFs of any depth and layout, written without the code that reads them, and ways to look into a derivative."""

import json
import struct
import subprocess
import tempfile
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, ImageCms

from crate_server.migration.conversion import Original
from tests.support.commands import need_program

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED = 1, 2, 3, 4, 5, 7
COMPRESSIONS = {
    "none": (1, bytes),
    "lzw": (5, imagecodecs.lzw_encode),
    "deflate": (8, imagecodecs.zlib_encode),
    "packbits": (32773, imagecodecs.packbits_encode),
    "lzma": (34925, imagecodecs.lzma_encode),
    "zstd": (50000, imagecodecs.zstd_encode),
}


def noise(height=9, width=11, channels=3, bits=8, *, signed=False, seed=0):
    low = -(2 ** (bits - 1)) if signed else 0
    dtype = f"{'i' if signed else 'u'}{1 if bits <= 8 else 2}"
    return np.random.default_rng(seed).integers(low, low + 2**bits, (height, width, channels), dtype)


def tiff_bytes(
    samples, bits=8, *, order="<", big=False, planar=False, rows=None, tile=None, compression="none", predictor=False,
    tags=None,
):  # fmt: skip
    """`tags` maps a tag to its type and its bytes or numbers, or to None to leave it out."""
    height, width, channels = samples.shape
    code, compress = COMPRESSIONS[compression]
    segments = []
    for plane in np.split(samples, channels if planar else 1, axis=2):
        for block in _blocks(plane, rows or height, tile):
            if predictor:
                block = np.diff(block, axis=1, prepend=np.zeros_like(block[:, :1]))
            packed = _packed_rows(block, bits, order)
            segments.append(
                b"".join(map(compress, packed)) if compression == "packbits" else compress(b"".join(packed))
            )
    sizes = [len(segment) for segment in segments]
    offsets = np.cumsum([16, *sizes[:-1]]).tolist()
    fields = {
        256: (LONG, [width]),
        257: (LONG, [height]),
        258: (SHORT, [bits] * channels),
        259: (SHORT, [code]),
        262: (SHORT, [2 if channels > 2 else 1]),
        277: (SHORT, [channels]),
        284: (SHORT, [2 if planar else 1]),
        317: (SHORT, [2]) if predictor else None,
        339: (SHORT, [2] * channels) if samples.dtype.kind == "i" else None,
    }
    if tile:
        fields |= {322: (LONG, tile[1:]), 323: (LONG, tile[:1]), 324: (LONG, offsets), 325: (LONG, sizes)}
    else:
        fields |= {273: (LONG, offsets), 278: (LONG, [rows or height]), 279: (LONG, sizes)}
    data = b"".join(segments) + bytes(sum(sizes) % 2)
    start = 16 + len(data)
    header = struct.pack(f"{order}HHHQ", 43, 8, 0, start) if big else struct.pack(f"{order}HI8x", 42, start)
    return (b"II" if order == "<" else b"MM") + header + data + _directory(fields | (tags or {}), start, order, big)


def _blocks(plane, rows, tile):
    if not tile:
        return [plane[top : top + rows] for top in range(0, len(plane), rows)]
    down, across = tile
    plane = np.pad(plane, [(0, -plane.shape[0] % down), (0, -plane.shape[1] % across), (0, 0)])
    return [
        block for band in np.vsplit(plane, len(plane) // down) for block in np.hsplit(band, band.shape[1] // across)
    ]


def _packed_rows(block, bits, order):
    if bits in (8, 16):
        return [row.astype(row.dtype.newbyteorder(order)).tobytes() for row in block]
    return [np.packbits(row.reshape(-1, 1) >> np.arange(bits)[::-1] & 1).tobytes() for row in block]


def _directory(fields, start, order, big):
    count, word = ("Q", "Q") if big else ("H", "I")
    size = struct.calcsize(word)
    fields = sorted((tag, *field) for tag, field in fields.items() if field)
    table = struct.pack(order + count, len(fields))
    place = start + len(table) + len(fields) * (4 + 2 * size) + size
    values = b""
    for tag, kind, value in fields:
        data = value
        if not isinstance(value, bytes):
            data = struct.pack(f"{order}{len(value)}{'H' if kind == SHORT else 'I'}", *value)
        table += struct.pack(f"{order}HH{word}", tag, kind, len(value) // (2 if kind == RATIONAL else 1))
        table += data.ljust(size, b"\0") if len(data) <= size else struct.pack(order + word, place + len(values))
        values += data + bytes(len(data) % 2)
    return table + bytes(size) + values


def convert(converter, data, folder, **about):
    """In a new folder below this one. The original must come through unchanged."""
    work = Path(tempfile.mkdtemp(dir=folder))
    (work / "original").write_bytes(data)
    (work / "out").mkdir()
    about = {"name": "/scans/page", "media_type": "image/tiff", "identifier": "urn:uuid:1", "package": "maps"} | about
    converted = converter(Original(work / "original", **about), work / "out")
    assert (work / "original").read_bytes() == data
    assert list((work / "out").iterdir()) == [converted.file]
    return converted


def samples_of(converted):
    """By other builds of the libraries than made it. A bitonal image has 1 for white, as in Pillow."""
    if converted.extension == ".jp2":
        data = converted.file.read_bytes()
        return np.atleast_3d(imagecodecs.jpeg2k_decode(data[data.index(b"jp2c\xff\x4f") + 4 :], planar=False))
    with Image.open(converted.file) as image:
        return np.atleast_3d(np.asarray(image)).astype(np.uint8)


def exiftool(path):
    """Each tag as GROUP:Name."""
    command = [need_program("exiftool", "libimage-exiftool-perl"), "-json", "-n", "-G1", "-a", path]
    return json.loads(subprocess.run(command, capture_output=True, check=True, timeout=60).stdout)[0]


def xmp_packet(properties, attributes=""):
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<rdf:Description rdf:about="" xmlns:dc="http://purl.org/dc/elements/1.1/" '
        f'xmlns:tiff="http://ns.adobe.com/tiff/1.0/" {attributes}>{properties}</rdf:Description></rdf:RDF></x:xmpmeta>'
    ).encode()
