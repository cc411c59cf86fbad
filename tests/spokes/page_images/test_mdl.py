"""The format mdl."""

import hashlib
import io
import tarfile
import uuid
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from lxml import etree

from crate_server.crate import BytesContent, Expression
from crate_server.hub import Metadata, migration_description
from crate_server.migration.run import migrate
from tests.support.derivatives import MADE
from tests.support.hubs import capture
from tests.support.page_images import DESCRIBED, SCANNED, group4, jp2, jpeg, pixels, store, tiff, xmp_values
from tests.support.reference import check_schema

NAMES = {"m": "http://www.loc.gov/METS/", "p": "info:lc/xmlns/premis-v2", "dc": "http://purl.org/dc/elements/1.1/"}
OURS = ["image header modification", "message digest calculation", "source mets creation"]


def record(encoding="utf-8", **fields):
    elements = "".join(f"<dc:{name}>{value}</dc:{name}>" for name, value in fields.items())
    return f'<?xml version="1.0" encoding="{encoding}"?>\r\n<dc xmlns:dc="{NAMES["dc"]}">{elements}</dc>'.encode(
        encoding
    )


def find(tree, path):
    return tree.xpath(path, namespaces=NAMES)


def mets_of(files, name):
    """It must be valid, and list exactly the other files of its folder."""
    mets = etree.fromstring(files[f"{name}/{name}.xml"])
    check_schema(mets, "mets.xsd", "oai_dc.xsd", "premis-v2-0.xsd")
    listed = {
        f"{name}/{file[0].values()[-1]}": (file.get("SIZE"), file.get("CHECKSUM")) for file in find(mets, "//m:file")
    }
    others = {path: data for path, data in files.items() if path.startswith(f"{name}/") and not path.endswith(".xml")}
    assert listed == {path: (str(len(data)), hashlib.md5(data).hexdigest()) for path, data in others.items()}
    assert sorted(find(mets, "//@FILEID")) == sorted(find(mets, "//m:file/@ID"))
    assert set(find(mets, "//@DMDID")) == set(find(mets, "//m:dmdSec/@ID"))
    return mets


def test_many_objects_have_a_folder_each_and_one_catalog(hub, export):
    link = "https://photos.example/123"
    scans = {
        "UMN123.jp2": jp2(),
        "umn123.DC": record(
            "utf-16", title="Café &amp; &lt;pier&gt;", description="A pier.", identifier=link, shelf="3"
        ),
        "1234.jpg": jpeg(),
        "diary/umn9.tif": group4(ppi=300),
        "diary/umn10.jp2": jp2("L"),
        "diary/umn10.txt": b"Dear diary",
        "diary/umn10.dc": record(title="Second page"),
        "diary/umn9-all.dc": record(title="Diary"),
        "diary/meta.yml": b"pagedata: {umn10.jp2: {orderlabel: ii}}",
        "meta.yml": SCANNED + b"marc_code: MnU\nscanner_make: Flatbed\nscanner_model: A3",
    }
    package = store(hub, scans)

    files, warnings = export("mdl")

    assert sorted(files) == [
        "catalog.xml",
        *("mhs.catirn.1234/mhs.catirn.1234.jpg", "mhs.catirn.1234/mhs.catirn.1234.xml"),
        *("umn123/umn123.dc", "umn123/umn123.jp2", "umn123/umn123.xml"),
        *(f"umn9-all/{name}" for name in ("umn10.dc", "umn10.jp2", "umn10.ocr", "umn9-all.xml", "umn9.tif")),
    ]
    society, simple, compound = (mets_of(files, name) for name in ("mhs.catirn.1234", "umn123", "umn9-all"))
    objids = ["mdl.mhs.catirn.1234", "mdl.reflections.umn123", "mdl.reflections.umn9-all"]
    assert [mets.get("OBJID") for mets in (society, simple, compound)] == objids
    assert [
        (div.get("ORDERLABEL"), div.get("DMDID"), find(div, "*/@FILEID")) for div in find(compound, "//m:div/m:div")
    ] == [
        (None, None, ["IMG00000001"]),
        ("ii", "DC00000002", ["IMG00000002", "OCR00000002", "DCF00000002"]),
    ]
    assert find(simple, "//p:eventType/text()") == ["capture", *OURS]
    assert find(society, "//p:eventType/text()") == ["capture", "fixity check", *OURS]
    assert find(simple, "//p:event[1]/p:linkingAgentIdentifier/*/text()") == [
        *("MARC21 Code", "MnU", "Executor", "tool", "Flatbed A3", "scanner")
    ]
    assert find(simple, "//m:agent[@ROLE='CREATOR']/*/text() | //p:preservationLevelValue/text()") == ["MnU", "1"]
    assert len(set(map(uuid.UUID, find(simple, "//p:eventIdentifierValue/text()")))) == 4
    catalog = etree.fromstring(files["catalog.xml"])
    assert find(catalog, "record/@id") == objids
    assert find(catalog, "//dc:title/text()") == ["Harbour views", "Café & <pier>", "Diary"]
    assert find(catalog[1], ".//dc:identifier/text()") == ["reflections.umn123", objids[1], link]
    assert find(catalog[2], ".//dc:identifier/text()")[-1] == package.current.head.objid
    assert find(catalog[2], ".//dc:creator/text()") == ["Harbour Office"]
    for entry in catalog:
        check_schema(entry[0], "oai_dc.xsd")
    copy = files["mhs.catirn.1234/mhs.catirn.1234.jpg"]
    assert (pixels(copy), xmp_values(copy)["source"]) == (pixels(jpeg()), "mhs.catirn.1234/mhs.catirn.1234.jpg")
    for words in ("1234.jpg: it has the package's title", "<shelf> is not simple", "Historical Society", "link back"):
        assert words in warnings


@pytest.mark.parametrize(
    ("names", "objects"),
    [
        (["umn1.jpg", "umn2a.jpg"], {"reflections.umn1": ["umn1"], "reflections.umn2a": ["umn2a"]}),
        (["0001.jpg", "1000.jpg"], {"scans.scans-all": ["scans_00000001", "scans_00000002"]}),
        (["umn5/a.jpg", "umn5/b.jpg"], {"reflections.umn5-all": ["umn5_00000001", "umn5_00000002"]}),
        (["umn1.jpg", "umn2.jpg", "umn1-all.dc"], {"reflections.umn1-all": ["umn1", "umn2"]}),
        (["w/umn1.jpg", "w/b/umn2.jpg"], {"reflections.umn1": ["umn1"], "reflections.umn2": ["umn2"]}),
        (["Old Pier.jpg"], {"scans.old_pier": ["old_pier"]}),
        (["pier.jpg", "pier.dc"], {"reflections.umn1": ["umn1"]}),
    ],
)
def test_names_decide_the_objects(hub, export, names, objects):
    store(hub, {name: jpeg() if name.endswith(".jpg") else record(identifier="reflections.umn1-all") for name in names})

    files, warnings = export("mdl")

    found = [mets_of(files, name.partition("/")[0]) for name in files if name.endswith(".xml") and "/" in name]
    stems = "//m:fileGrp[@USE='image']//@*[local-name()='href']"
    assert {mets.get("OBJID")[4:]: [name[:-4] for name in find(mets, stems)] for mets in found} == objects
    assert ("it has no identifier" in warnings) == next(iter(objects)).startswith("scans.")


def test_what_is_unknown_is_omitted_and_said(hub, export, tmp_path):
    store(hub, {"umn1.jpg": jpeg(dpi=(0, 0))}, metadata=Metadata(description="A pier."))

    _, warnings = export("mdl", "out.tar.gz")

    with tarfile.open(tmp_path / "out.tar.gz") as archive:
        files = {entry.name: archive.extractfile(entry).read() for entry in archive}
    mets = mets_of(files, "umn1")
    assert find(mets, "//p:eventType/text()") == [*OURS, "zip archive creation"]
    assert not find(mets, "//dc:date | //p:eventOutcome | //p:linkingAgentRole[. = 'Executor']")
    assert not {"DateTime", "Artist", "XResolution"} & set(xmp_values(files["umn1/umn1.jpg"]))
    for words in (
        "no capture event",
        "names no organisation",
        "lacks DateTime or Artist",
        "128 KB",
        "only the package",
    ):
        assert words in warnings


def test_an_image_of_a_site_links_back_to_the_site(hub, export):
    capture(hub, {"umn1.jpg": jpeg()}, "scans")
    hub.describe("scans", DESCRIBED)

    files, warnings = export("mdl")

    assert b">http://site.example/" in files["catalog.xml"] and "link back" not in warnings


def test_all_problems_are_listed_at_once(hub, refusal):
    scans = {
        "umn1.jp2": jp2(),
        "a/umn1.jpg": jpeg(),
        "a/umn2.tif": tiff(),
        "umn3.jp2": jp2("RGBA"),
        "umn3.dc": b"Title: x",
    }
    store(
        hub, scans | {"b/umn1.jpg": jpeg(), "b/x.jpg": jpeg(), "b/b.dc": record(description="B")}, metadata=Metadata()
    )

    assert [problem.partition(";")[0].partition(" (")[0].removesuffix(".") for problem in refusal("mdl")] == [
        "umn3.dc: it cannot be read, as it is not well-formed XML",
        "a/umn2.tif: a continuous-tone TIFF must become JP2",
        "a/, umn1.jp2, umn3.jp2: the description is missing",
        "umn3.jp2: it has an alpha channel or other extra samples",
        "a/umn1.jpg, b/umn1.jpg, umn1.jp2: duplicate identifier umn1",
        "a/, b/: duplicate identifier umn1-all",
    ]


@pytest.mark.slow
def test_a_derivative_takes_the_place_of_its_master_unless_it_breaks_the_rules(hub, export):
    store(hub, {"umn1.tif": tiff(), "umn2.jpg": jpeg(), "meta.yml": SCANNED})
    for rule in ("tiff-to-jp2", "jpeg-to-tiff"):
        migrate(hub, "scans", rule, jobs=1)

    files, warnings = export("mdl")

    assert pixels(files["umn1/umn1.jp2"]) == pixels(tiff())
    assert xmp_values(files["umn1/umn1.jp2"])["source"] == "reflections.umn1/umn1.jp2"
    [event] = find(mets_of(files, "umn1"), "//p:event[p:eventType = 'image compression']")
    assert any(tool.startswith("OpenJPEG ") for tool in find(event, ".//p:linkingAgentIdentifierValue/text()"))
    assert "umn2/umn2.jpg" in files and "derivative" not in warnings
    assert not find(mets_of(files, "umn2"), "//p:eventType[. = 'image compression']")


def test_an_access_copy_never_stands_for_the_master(hub, export):
    store(hub, {"umn1.tif": tiff(), "umn2.jpg": jpeg(), "umn3.tif": tiff(seed=3), "meta.yml": SCANNED})
    migrate(hub, "scans", "tiff-to-jp2", jobs=1, limit=1)
    with hub.update("scans") as update:
        for path in ("umn1.tif", "umn2.jpg", "umn3.tif"):
            for rule, size in (("copy", (48, 40)), ("small", (24, 20))):
                made = replace(MADE, rule=rule)
                content = Expression("image/jp2", BytesContent(jp2(seed=9, size=size)))
                original = update.file(path)
                update.add_derivative(original, made, ".jp2", content, [migration_description(original, made, None)])
        update.commit()

    files, warnings = export("mdl")

    assert (pixels(files["umn1/umn1.jp2"]), pixels(files["umn2/umn2.jpg"])) == (pixels(tiff()), pixels(jpeg()))
    assert pixels(files["umn3/umn3.jp2"]) == pixels(jp2(seed=9))
    assert "umn3.tif: its derivative by the rule copy is taken as its master" in warnings


def test_what_a_palette_will_become_is_judged_before_the_migration(hub, refusal):
    deep = np.arange(1000, 1768, dtype=np.uint16).reshape(3, 256)
    tifffile.imwrite(image := io.BytesIO(), np.zeros((9, 9), np.uint8), colormap=deep, iccprofile=b"profile")
    store(hub, {"umn1.tif": image.getvalue(), "meta.yml": SCANNED})
    problems = " ".join(refusal("mdl"))
    assert ["tiff-to-jp2" in problems, "16 bits a sample" in problems, "ICC profile" in problems] == [True] * 3


def test_a_withdrawn_page_is_named(hub, export):
    store(hub, {"umn1.jp2": jp2(), "umn2.jp2": jp2(seed=2), "meta.yml": SCANNED})
    hub.withdraw("scans", "umn2.jp2", "Personal data")
    assert "umn2.jp2: it was withdrawn" in export("mdl")[1]
