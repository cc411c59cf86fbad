"""Zip, tar and 7z are taken under the same rules."""

import bz2
import gzip
import os
import random
import stat
import struct
import subprocess
import sys
import tarfile
import tracemalloc
import zipfile
import zlib
from functools import partial

import inflate64
import py7zr
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server.errors import UsageError
from crate_server.spokes import InvalidSourceError, import_source, scratch
from crate_server.spokes.formats.directory import Directory
from crate_server.spokes.unpacking import tree
from crate_server.spokes.unpacking.seven_zip import unpack_7z
from crate_server.spokes.unpacking.tars import is_tar, unpack_tar
from crate_server.spokes.unpacking.zips import unpack_zip
from tests.support.commands import need_program
from tests.support.exports import assert_valid, contents
from tests.support.reference import tree_bytes
from tests.support.sources import bag, below, refused, seven_zipped, tarred, written, zipped

pytestmark = pytest.mark.usefixtures("unflushed")

FILES = {"index.html": b"<title>Tides</title>", "é/empty": b"", "é/table.csv": b"1,2\n" * 300}
PACKERS = {
    "zip": (zipped, unpack_zip),
    "bzip2.zip": (partial(zipped, method=zipfile.ZIP_BZIP2), unpack_zip),
    "lzma.zip": (partial(zipped, method=zipfile.ZIP_LZMA), unpack_zip),
    "tar": (tarred, unpack_tar),
    "tar.gz": (partial(tarred, compression="gz"), unpack_tar),
    "tar.bz2": (partial(tarred, compression="bz2"), unpack_tar),
    "tar.xz": (partial(tarred, compression="xz"), unpack_tar),
    "7z": (partial(seven_zipped, filters=[{"id": py7zr.FILTER_LZMA2, "preset": 1}]), unpack_7z),
}
each_kind = pytest.mark.parametrize("kind", ["zip", "tar.gz", "7z"])


def packed(folder, kind, *entries):
    return PACKERS[kind][0](folder / f"site.{kind}", *entries)


def tar_entry(name, kind, target=""):
    entry = tarfile.TarInfo(name)
    entry.type = kind
    entry.linkname = target
    return entry, b""


def raw_zip(path, name, data, *, method=0, body=None, system=0, extra=b"", flags=0):
    """One entry, whose name and compressed bytes are written as they are given."""
    body = data if body is None else body
    facts = struct.pack(
        "<5H3I2H", 20, flags, method, 0, 33, zlib.crc32(data), len(body), len(data), len(name), len(extra)
    )
    local = b"PK\3\4" + facts + name + extra + body
    central = b"PK\1\2" + bytes([20, system]) + facts + bytes(14) + name + extra
    path.write_bytes(local + central + b"PK\5\6" + struct.pack("<4H2IH", 0, 0, 1, 1, len(central), len(local), 0))
    return path


def deflate64_zip(path, data):
    deflater = inflate64.Deflater()
    return raw_zip(path, b"a", data, method=9, body=deflater.deflate(data) + deflater.flush())


@pytest.mark.parametrize("kind", PACKERS)
def test_a_packed_bag_is_known_by_its_content(hub, tmp_path, kind):
    source = packed(tmp_path, kind, *below("PK-bag", bag(FILES)).items()).rename(tmp_path / "site")
    [result] = import_source(hub, source)
    assert (result.format, result.warnings) == ("bagit", ())
    assert contents(hub) == {name.replace("é", "%C3%A9"): data for name, data in FILES.items()}


@each_kind
@pytest.mark.parametrize(
    ("names", "reason"),
    [
        (["../a"], "not within the package"),
        (["/a"], "not within the package"),
        (["a", "./a"], "has a twice"),
        (["a", "a/b"], "as both a file and a folder"),
        (["a/" * 201 + "b"], "nested more than 200"),
        (["a" * 300], "cannot be unpacked"),
        (list("abcd"), "more than 3 entries"),
    ],
)
def test_names_that_are_refused(hub, tmp_path, monkeypatch, kind, names, reason):
    monkeypatch.setattr(tree, "MAX_ENTRIES", 3)
    refused(hub, packed(tmp_path, kind, *((name, b"x") for name in names)), reason)


@each_kind
def test_the_limit_on_expansion(hub, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(scratch, "ALWAYS_ALLOWED", 1000)
    bomb = packed(tmp_path, kind, ("zeros", bytes(2**20)))
    refused(hub, bomb, "expands past the limit of .* --max-size")
    refused(hub, bomb, "expands past the limit", max_size=2**20 - 1)
    assert import_source(hub, bomb, max_size=2**20)[0].created


@pytest.mark.parametrize("kind", PACKERS)
def test_a_cut_off_archive(hub, tmp_path, kind):
    source = packed(tmp_path, kind, *FILES.items())
    whole = source.read_bytes()
    for length in (0, 20, 512, 1024, 1100, 2048) if kind == "tar" else (0, 20, len(whole) // 2, len(whole) - 3):
        source.write_bytes(whole[:length])
        refused(hub, source, "damaged")


@pytest.fixture(scope="module")
def sound_archives(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archives")
    # A plain tar has no checksum of its content.
    return {kind: packed(folder, kind, *FILES.items()).read_bytes() for kind in PACKERS if kind != "tar"}


@settings(max_examples=150)
@given(data=st.data(), dropped=st.integers(0, 4), added=st.binary(max_size=3))
def test_damage_anywhere_is_refused_or_alters_no_file(sound_archives, tmp_path_factory, data, dropped, added):
    kind = data.draw(st.sampled_from(list(sound_archives)))
    whole = sound_archives[kind]
    start = data.draw(st.integers(0, len(whole)))
    folder = written(tmp_path_factory.mktemp("damaged"), {"source": whole[:start] + added + whole[start + dropped :]})
    try:
        PACKERS[kind][1](folder / "source", folder / "out")
    except InvalidSourceError:
        return
    assert tree_bytes(folder / "out") == FILES


def test_a_tar_whose_entries_end_early_loses_none_in_silence(hub, tmp_path):
    source = packed(tmp_path, "tar", ("a", b"1"), ("b", b"2"))
    whole = source.read_bytes()
    source.write_bytes(whole[:1024] + b"c" + whole[1025:])
    refused(hub, source, "neither an entry nor its end mark at byte 1,024")
    for changed in (whole[:1024] + bytes(512) + whole[1536:], whole + whole):
        source.write_bytes(changed)
        refused(hub, source, "goes on after its end mark")


@pytest.mark.parametrize(
    ("comment", "reason"),
    [("x" * 2**21, "header of more than 1 MiB"), ("1" * 2**19, "damaged")],
    ids=["long", "digits"],
)
def test_a_tar_header_cannot_take_all_memory_or_time(hub, tmp_path, comment, reason):
    entry = tarfile.TarInfo("a")
    entry.pax_headers = {"comment": comment}
    refused(hub, packed(tmp_path, "tar.gz", (entry, b"")), reason)


def with_link(folder, kind):
    if kind == "7z":
        (written(folder / "job", {"a": "x"}) / "latest").symlink_to("a")
        with py7zr.SevenZipFile(folder / "site.7z", "w") as archive:
            archive.write(folder / "job/latest", "latest")
            archive.write(folder / "job/a", "a")
        return folder / "site.7z"
    link = zipfile.ZipInfo("latest")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    return packed(folder, kind, (link, "a") if kind == "zip" else tar_entry("latest", tarfile.SYMTYPE, "a"), ("a", "x"))


@each_kind
def test_a_link_is_refused_unless_the_format_skips_links(hub, tmp_path, monkeypatch, kind):
    source = with_link(tmp_path, kind)
    refused(hub, source, "latest is a link or a special file")
    refused(hub, source, "latest is a link or a special file", format="directory")
    monkeypatch.setattr(Directory, "skips_links", True)
    [result] = import_source(hub, source)
    assert (contents(hub), result.warnings) == ({"a": b"x"}, ("Links and special files were left out: latest.",))


def test_nothing_is_written_or_read_through_a_link(tmp_path):
    outside = written(tmp_path / "outside", {"secret": "s"})
    entries = (
        tar_entry("door", tarfile.SYMTYPE, str(outside)),
        ("door/a", b"x"),
        tar_entry("copy", tarfile.LNKTYPE, "door/secret"),
        tar_entry("pipe", tarfile.FIFOTYPE),
    )
    unpack_tar(packed(tmp_path, "tar", *entries), tmp_path / "out", None, report := tree.UnpackReport())
    assert (tree_bytes(outside), tree_bytes(tmp_path / "out")) == ({"secret": b"s"}, {"door/a": b"x"})
    assert report.links == ["door", "copy", "pipe"]
    with pytest.raises(InvalidSourceError, match="not within the package"):
        unpack_tar(packed(tmp_path, "tar", tar_entry("a", tarfile.LNKTYPE, "../outside/secret")), tmp_path / "other")


def test_a_hard_link_is_a_copy_that_counts_against_the_limit(hub, tmp_path):
    source = packed(tmp_path, "tar", ("a", b"12345"), tar_entry("b", tarfile.LNKTYPE, "a"))
    refused(hub, source, "expands past the limit", max_size=9)
    import_source(hub, source)
    assert contents(hub) == {"a": b"12345", "b": b"12345"}


def test_the_attributes_that_a_macs_tar_adds_are_left_out(tmp_path, caplog):
    entry = tarfile.TarInfo("a")
    entry.pax_headers = {"LIBARCHIVE.xattr.com.apple.quarantine": "MA"}
    unpack_tar(packed(tmp_path, "tar", ("._a", "1"), (entry, "2"), ("._b", "3"), ("b", "4")), tmp_path / "out")
    assert tree_bytes(tmp_path / "out") == {"a": b"2", "._b": b"3", "b": b"4"}
    assert "the macOS attributes of 1 file" in caplog.text


@pytest.mark.parametrize("start", [b"WARC/1.0\r\n", b"filedesc://a.arc ", b"<eprints>"])
def test_a_gzipped_file_that_holds_a_tar_is_no_tar(tmp_path, start):
    tar = packed(tmp_path, "tar", ("a", b"x")).read_bytes()
    for padding in (0, 200, 512):
        (tmp_path / "file.gz").write_bytes(gzip.compress(start.ljust(padding) + tar))
        assert not is_tar(tmp_path / "file.gz")


@pytest.mark.parametrize("options", [["--format=pax", "--sparse"], ["--sparse", "--incremental", "--label=L"]])
def test_what_gnu_tar_writes(tmp_path, options):
    folder = written(tmp_path / "site", FILES | {"long" * 40: b"x"})
    os.link(folder / "index.html", folder / "same.html")
    os.truncate(folder / "é/table.csv", 2**20)
    os.utime(folder / "index.html", (0, 10**9))
    command = [need_program("tar", "tar"), *options, "-czf", tmp_path / "a.tgz", "-C", folder, "."]
    subprocess.run(command, check=True, timeout=60)
    unpack_tar(tmp_path / "a.tgz", tmp_path / "out")
    assert tree_bytes(tmp_path / "out") == tree_bytes(folder)
    assert (tmp_path / "out/same.html").stat().st_mtime == 10**9


def test_a_sparse_file_whose_size_tarfile_misreads_is_refused(hub, tmp_path):
    entry = tarfile.TarInfo("a")
    entry.pax_headers = {"GNU.sparse.realsize": "9", "size": "1"}
    refused(hub, packed(tmp_path, "tar", (entry, b"x")), "a is too large a sparse file")


def test_an_encrypted_7z(hub, tmp_path):
    refused(hub, seven_zipped(tmp_path / "a.7z", ("a", b"x"), password="word"), "the 7z is encrypted")


def test_deflate64_is_read_and_checked(hub, tmp_path):
    data = random.Random(1).randbytes(40_000) * 3  # It repeats from further back than Deflate can reach.
    import_source(hub, source := deflate64_zip(tmp_path / "site.zip", data))
    assert contents(hub) == {"a": data}
    whole = source.read_bytes()
    source.write_bytes(whole[:1000] + bytes([whole[1000] ^ 1]) + whole[1001:])
    refused(hub, source, "a is cut off or damaged")


def test_a_method_that_cannot_be_read_is_named(hub, tmp_path):
    refused(hub, raw_zip(tmp_path / "a.zip", b"a", b"x", method=98), "a is compressed with PPMd")


def test_without_the_extra_the_error_says_how_to_install_it(hub, tmp_path, monkeypatch):
    sources = {"py7zr": packed(tmp_path, "7z", ("a", b"x")), "inflate64": deflate64_zip(tmp_path / "a.zip", b"x")}
    for library, source in sources.items():
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(UsageError, match=rf"needs {library}; install it with `pip install 'crate-server\[7z\]'`"):
            import_source(hub, source)


def test_memory_does_not_grow_with_a_zip_entry(tmp_path):
    data = bytes(2**24)
    source = raw_zip(tmp_path / "a.zip", b"a", data, method=12, body=bz2.compress(data, 1))
    tracemalloc.start()
    try:
        unpack_zip(source, tmp_path / "out")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**22 and (tmp_path / "out/a").read_bytes() == data


def unicode_path(name, written_name):
    field = struct.pack("<BI", 1, zlib.crc32(written_name)) + name.encode()
    return struct.pack("<HH", 0x7075, len(field)) + field


@pytest.mark.parametrize(
    ("name", "options", "path", "warning"),
    [
        ("é".encode(), {}, "%C3%A9", None),
        ("я".encode("cp866"), {"extra": unicode_path("я", "я".encode("cp866"))}, "%D1%8F", None),
        (b"renamed", {"extra": unicode_path("я", b"old")}, "renamed", None),
        ("é".encode("cp437"), {}, "%C3%A9", "code page 437 was assumed: é. If these are garbled"),
        (b"caf\xe9", {"system": 3}, "caf%E9", r"not UTF-8, and keep their bytes: caf\xe9."),
    ],
)
def test_a_legacy_zip_name_is_right_or_a_stated_guess(hub, tmp_path, name, options, path, warning):
    [result] = import_source(hub, raw_zip(tmp_path / "site.zip", name, b"x", **options))
    assert contents(hub) == {path: b"x"}
    assert [warning in sentence for sentence in result.warnings] == ([True] if warning else [])
    assert_valid(hub)


def test_a_name_that_is_falsely_marked_as_utf_8(hub, tmp_path):
    refused(hub, raw_zip(tmp_path / "a.zip", b"caf\xe9", b"x", flags=0x800), "marks a name as UTF-8 that is not")
