"""The built wheel, in an environment of its own, and the demo."""

import os
import subprocess
import sys
import zipfile

import pytest

from tests.support.derivatives import picture
from tests.support.reference import PROJECT, SAMPLE_SITE, tree_bytes
from tests.support.servers import free_port, serve_process


def run(*command, cwd):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=280)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_wheel_has_every_file_and_does_the_main_job_with_only_its_own_dependencies(tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, PROJECT, cwd=tmp_path)
    [wheel] = tmp_path.glob("*.whl")
    sources = {
        path.relative_to(package.parent).as_posix()
        for package in (PROJECT / "crate_server", PROJECT / "plugins/crate_plugins")
        for path in package.rglob("*.*")
        if path.suffix != ".pyc"
    }
    with zipfile.ZipFile(wheel) as archive:
        assert sources - set(archive.namelist()) == set()
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    run(sys.executable, "-m", "pip", "--python", "env/bin/python", "install", "--no-compile", wheel, cwd=tmp_path)
    crate = tmp_path / "env/bin/crate"
    port = free_port()
    with serve_process([crate, "serve", SAMPLE_SITE, "--bind", f"127.0.0.1:{port}"], port, cwd=tmp_path):
        run(crate, "harvest", f"http://127.0.0.1:{port}/", "--hub", "hub", "--package", "site", cwd=tmp_path)
    run(crate, "hub", "validate", "--hub", "hub", cwd=tmp_path)
    run(crate, "hub", "checkout", "site", "out", "--hub", "hub", cwd=tmp_path)
    assert tree_bytes(tmp_path / "out") == tree_bytes(SAMPLE_SITE)
    assert "fmt/18" in run(crate, "show", "--full", "hub/packages/site/metadata/0/Foo.pdf.crate.xml", cwd=tmp_path)
    assert "workbench" in run(crate, "hub", "--help", cwd=tmp_path)


@pytest.mark.slow
def test_the_demo_shows_a_crate_and_says_what_comes_next(tmp_path):
    output = run(sys.executable, PROJECT / "docs/demo.py", cwd=tmp_path)
    assert "[md5sum]" in output
    assert "hub serve --hub demo/hub" in output.splitlines()[-1]
    assert os.listdir(tmp_path / "demo/hub/packages") == ["tide-notes"]


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_extra_for_migration_brings_all_that_it_needs(tmp_path):
    (tmp_path / "scans").mkdir()
    for name, format in (("a.tif", "TIFF"), ("b.jpg", "JPEG")):
        (tmp_path / "scans" / name).write_bytes(picture(format))
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    run(sys.executable, "-m", "pip", "--python", "env/bin/python", "install", f"{PROJECT}[migrate]", cwd=tmp_path)
    crate = tmp_path / "env/bin/crate"
    run(crate, "hub", "import", "scans", "--hub", "hub", cwd=tmp_path)
    for rule in ("tiff-to-jp2", "jpeg-to-tiff"):
        run(crate, "hub", "migrate", "scans", "--rule", rule, "--hub", "hub", cwd=tmp_path)
    run(crate, "hub", "checkout", "scans", "out", "--migrated", "--hub", "hub", cwd=tmp_path)
    assert sorted(os.listdir(tmp_path / "out")) == ["a.jp2", "b.tif"]
    assert b"dc:title" not in (tmp_path / "out/a.jp2").read_bytes()
