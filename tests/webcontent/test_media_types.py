import subprocess
import sys

import pytest

from crate_server.webcontent.media_types import NameMeaning, read_name, type_of_file


@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("x.html.ja.utf8", NameMeaning("text/html", "ja", "utf-8")),
        ("x.en.html", NameMeaning("text/html", "en")),
        ("x.html.es", NameMeaning("text/html", "es")),
        (b"a.b/PHOTO\xff.JPG", NameMeaning("image/jpeg")),
        ("x.tar.gz", NameMeaning("application/gzip")),
        ("notes.txt.unheard-of", NameMeaning("text/plain")),
        ("html", NameMeaning()),
    ],
)
def test_names_are_read_as_apache_reads_them(name, meaning):
    assert read_name(name) == meaning


@pytest.mark.parametrize("name", ["a.ts", "a.mts", "a.d.ts"])
def test_content_tells_a_transport_stream_from_typescript(tmp_path, name):
    packet = b"G\x40\0\x10" + b"\xff" * 184
    for stream in (packet * 5, (bytes(4) + packet) * 5):
        (tmp_path / name).write_bytes(stream)
        assert type_of_file(tmp_path / name) == "video/mp2t"
    (tmp_path / name).write_bytes(b"G" * 1000 + b" = 1;\n")
    assert type_of_file(tmp_path / name) == "text/plain"


def test_libmagic_tells_the_rest_and_may_be_absent(tmp_path):
    (tmp_path / "paper").write_bytes(b"%PDF-1.4\n")
    assert type_of_file(tmp_path / "paper") == "application/pdf"
    code = (
        "import sys; sys.modules['magic'] = None; "
        "import crate_server.webcontent.media_types as m; print(m.type_of_file('paper'))"
    )
    without = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert without.stdout == "application/octet-stream\n"
