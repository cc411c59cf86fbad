"""Small scans, and packages of them."""

import io
import random

from lxml import etree
from PIL import Image

from crate_server.hub import Metadata, Source

SCANNED = b"capture_date: 2024-05-17T09:30:00-05:00\nscanner_user: Imaging Unit\n"
DESCRIBED = Metadata("Harbour views", "Photographs of the harbour.", ("Harbour Office",))


def picture(mode="L", size=(48, 40), seed=1):
    return Image.frombytes(mode, size, random.Random(seed).randbytes(len(Image.new(mode, size).tobytes())))


def saved(image, format, **options):
    file = io.BytesIO()
    image.save(file, format, **options)
    return file.getvalue()


def jp2(mode="RGB", seed=1, ppi=400, size=(48, 40), **options):
    data = saved(picture(mode, size, seed), "JPEG2000", **options)
    if not ppi:
        return data
    # Pillow writes no resolution. The box goes at the end of the header box, in pixels per metre.
    start = data.index(b"jp2h") - 4
    end = start + int.from_bytes(data[start : start + 4])
    resolution = box(b"res ", box(b"resc", (ppi.to_bytes(2) + (254).to_bytes(2)) * 2 + b"\4\4"))
    return data[:start] + box(b"jp2h", data[start + 8 : end] + resolution) + data[end:]


def box(kind, content):
    return (len(content) + 8).to_bytes(4) + kind + content


def xmp_box(packet):
    return box(b"uuid", bytes.fromhex("be7acfcb97a942e89c71999491e3afac") + packet)


def packet(attributes="", elements=""):
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<rdf:Description rdf:about="" xmlns:tiff="http://ns.adobe.com/tiff/1.0/" '
        f'xmlns:dc="http://purl.org/dc/elements/1.1/" {attributes}>{elements}</rdf:Description></rdf:RDF></x:xmpmeta>'
    ).encode()


def group4(seed=1, ppi=600, tags=None, size=(48, 40)):
    options = {"compression": "group4", "dpi": (ppi, ppi), "tiffinfo": {262: 0, **(tags or {})}}
    return saved(picture("1", size, seed), "TIFF", **options)


def tiff(mode="RGB", seed=1, **options):
    return saved(picture(mode, seed=seed), "TIFF", **{"dpi": (600, 600), **options})


def jpeg(seed=1, **options):
    return saved(picture("RGB", seed=seed), "JPEG", **{"dpi": (300, 300), **options})


def pixels(data):
    with Image.open(io.BytesIO(data)) as image:
        return image.mode, image.size, image.tobytes()


def xmp_values(data):
    """Each property of the only packet in a file, which must be there once and as an element."""
    [text] = data.split(b"<?xpacket begin")[1:]
    root = etree.fromstring(text.partition(b"?>")[2].partition(b"<?xpacket end")[0])
    descriptions = root.findall(".//{*}Description")
    assert not [name for node in descriptions for name in node.attrib if "/tiff/" in name]
    pairs = [(etree.QName(node).localname, " ".join(node.itertext())) for parent in descriptions for node in parent]
    assert len(dict(pairs)) == len(pairs)
    return dict(pairs)


def store(hub, files, name="scans", metadata=DESCRIBED):
    with hub.update(name, Source("Test scans.")) as update:
        for file_name, data in files.items():
            update.add_file(file_name, data)
        update.describe(metadata)
        update.commit()
    return hub.package(name)
