"""Exports as a zip, a tar or a tar.gz."""

import gzip
import io
import random
import subprocess
import tarfile
import tracemalloc
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server.errors import CrateServerError
from crate_server.spokes import scratch
from crate_server.spokes.gzip_writer import BoundedGzipWriter
from crate_server.spokes.outputs import open_archive
from crate_server.spokes.unpacking.tars import unpack_tar
from tests.support.commands import need_program
from tests.support.reference import tree_bytes


@pytest.mark.parametrize(
    ("target", "stem", "start"),
    [
        ("a.ZIP", "a", b"PK"),
        ("a.b.Tar.GZ", "a.b", b"\x1f\x8b"),
        ("a.tgz", "a", b"\x1f\x8b"),
        ("a.tar", "a", b"file"),
        ("...tar", "site", b"file"),
        ("a\n.zip", "site", b"PK"),
    ],
)
def test_the_ending_chooses_the_archive(tmp_path, target, stem, start):
    with open_archive(Path(target), tmp_path / "made", "site") as output:
        output.write_bytes("file", b"x")
    assert output.zip_stem == stem and (tmp_path / "made").read_bytes().startswith(start)


@pytest.mark.parametrize("target", ["a.warc.gz", "a.wacz", "tar", "a.7z"])
def test_any_other_ending_is_no_archive(tmp_path, target):
    assert open_archive(Path(target), tmp_path / "made", "site") is None


def test_gnu_tar_reads_it(tmp_path):
    name = "é/" + "long" * 40
    with open_archive(Path("a.tgz"), tmp_path / "made", "site") as output:
        output.write(name, [b"a", b"b"], modified=datetime.fromtimestamp(10**9, UTC))
        output.add_folder("empty")
    (out := tmp_path / "out").mkdir()
    subprocess.run([need_program("tar", "tar"), "-xzf", tmp_path / "made", "-C", out], check=True, timeout=60)
    assert (tree_bytes(out), (out / name).stat().st_mtime, (out / "empty").is_dir()) == ({name: b"ab"}, 10**9, True)


def test_a_large_entry_of_unknown_size_streams_and_stays_within_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "ALWAYS_ALLOWED", 2**20)
    tracemalloc.start()
    try:
        with open_archive(Path("a.tgz"), tmp_path / "made", "site") as output:
            output.write("zeros", (bytes(2**16) for _ in range(2**9)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    unpack_tar(tmp_path / "made", tmp_path / "out")
    assert (tmp_path / "out/zeros").stat().st_size == 2**25
    assert peak < 2**23 and (tmp_path / "made").stat().st_size < 2**25 / 100


def test_a_false_size_cannot_make_a_broken_tar(tmp_path):
    archive = open_archive(Path("a.tar"), tmp_path / "made", "site")
    with pytest.raises(CrateServerError, match="announced 2 bytes for a, but gave 1"), archive as output:
        output.write("a", [b"x"], 2)


@settings(max_examples=40)
@given(pieces=st.lists(st.tuples(st.booleans(), st.integers(0, 300_000)), max_size=6))
def test_gzip_gives_back_any_bytes_and_keeps_to_the_ratio(pieces):
    chunks = [random.Random(size).randbytes(size // 100) if is_noise else bytes(size) for is_noise, size in pieces]
    with patch.object(scratch, "ALWAYS_ALLOWED", 100_000):
        writer = BoundedGzipWriter(file := io.BytesIO())
        for chunk in chunks:
            writer.write(chunk)
        writer.finish()
        assert sum(map(len, chunks)) <= scratch.expansion_limit(file.tell(), None)
    assert gzip.decompress(file.getvalue()) == b"".join(chunks)


@settings(max_examples=40)
@given(files=st.dictionaries(st.text(st.characters(codec="utf-8", exclude_characters="/\0"), min_size=1), st.binary()))
def test_a_tar_gives_back_any_names_and_bytes(tmp_path_factory, files):
    made = tmp_path_factory.mktemp("tar") / "made"
    with open_archive(Path("a.tar"), made, "site") as output:
        for name, data in files.items():
            output.write(name, [data], len(data) if len(data) % 2 else None)
    with tarfile.open(made, encoding="utf-8") as archive:
        assert {entry.name: archive.extractfile(entry).read() for entry in archive} == files
