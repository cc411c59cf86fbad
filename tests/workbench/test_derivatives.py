"""Originals and derivatives in the workbench."""

import io
from dataclasses import replace
from urllib.parse import quote

from PIL import Image

from crate_server.crate import BytesContent, Expression
from crate_server.migration.conversion import Original
from crate_server.migration.images.tiff_to_jp2 import tiff_to_jp2
from crate_server.workbench.previews import draw
from tests.support.derivatives import MADE, derive, picture
from tests.support.hubs import capture
from tests.support.workbench import link, says, words


def test_they_are_shown_side_by_side_also_where_a_browser_knows_neither_format(hub, visitor):
    original = capture(hub, {"scans/a.tif": picture("TIFF"), "bad.tif": b"II*\0"}).file("scans/a.tif")
    with hub.update("site") as update:
        update.add_derivative(original, MADE, ".jp2", Expression("image/jp2", BytesContent(picture("JPEG2000"))))
        update.commit()
    page = visitor.open("/packages/site/file?path=scans/a.tif")
    assert says(page, "Migrated by upper Checked") and says(page, "dd 9.1") and says(page, "<b>Loud</b>")
    sources = page.xpath("//div[@class='pair']//img/@src")
    expected = Image.open(io.BytesIO(picture("TIFF"))).tobytes()
    assert [Image.open(io.BytesIO(visitor.get(source).data)).tobytes() for source in sources] == [expected] * 2
    own = visitor.follow(page, "Derivative")
    assert own.xpath("//div[@class='pair']//img/@src") == sources and says(own, "Migrated scans/a.tif to image/jp2")
    assert visitor.get(link(own, "Download")).headers["Content-Disposition"].endswith("''a.jp2")
    assert visitor.get("/packages/site/preview?path=bad.tif").status_code == 415


def test_a_picture_of_16_bits_keeps_its_greys(tmp_path):
    Image.frombytes("I;16", (3, 1), b"\x00\x00\x80\x80\xff\xff").save(tmp_path / "deep.tif")
    assert Image.open(io.BytesIO(draw(tmp_path / "deep.tif", ""))).tobytes() == b"\x00\x80\xff"


def test_a_jp2_is_turned_as_its_original_is(tmp_path):
    (tmp_path / "turned.tif").write_bytes(picture("TIFF", tiffinfo={274: 6}))
    (tmp_path / "out").mkdir()
    made = tiff_to_jp2(Original(tmp_path / "turned.tif", "turned.tif", "image/tiff", "urn:x", "site"), tmp_path / "out")
    original, derivative = (Image.open(io.BytesIO(draw(path, ""))) for path in (tmp_path / "turned.tif", made.file))
    assert (derivative.size, derivative.tobytes()) == ((32, 48), original.tobytes())


def test_they_are_no_files_of_the_site_and_raise_no_alert(hub, visitor):
    files = {f"{number}.txt": b"file %d" % number for number in range(12)}
    capture(hub, files)
    (first, *_) = derive(hub, *files, made=replace(MADE, checks=())).derivatives()
    overview = visitor.open("/packages/site/")
    assert words(overview, "//dd[@class='big']") == ["12", "74 B", "12"]
    assert says(overview, "derivatives: 12 added") and not overview.xpath("//ul[@class='notices']")
    assert says(visitor.follow(visitor.follow(overview, "12"), "0.txt"), "Migrated by upper Unchecked")
    assert not says(visitor.open("/packages/site/files"), "derived")
    (site,) = visitor.open("/packages/site/replay?path=0.txt").xpath("//iframe/@src")
    assert visitor.get(site).data == b"file 0"
    assert visitor.get(site.removesuffix("0.txt") + quote(first.path, safe=":/")).status_code == 404
