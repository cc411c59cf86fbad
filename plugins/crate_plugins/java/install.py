"""Installing a Java tool: fetch its jars, compile our worker, test it, and only then move it into place."""

import hashlib
import json
import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from crate_plugins.java import JDK_INSTALL, JavaTool, find_java
from crate_server.analysis import Analyser, Subject, analysis_settings
from crate_server.errors import CrateServerError
from crate_server.storage.locks import lock_file

_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
_STEP_TIMEOUT = 1800
_SAMPLE_GIF = b"GIF89a\1\0\1\0\x80\0\0\0\0\0\xff\xff\xff,\0\0\0\0\1\0\1\0\0\2\2D\1\0;"


class Sample(NamedTuple):
    """A small file on which a new installation is tested."""

    name: str
    media_type: str
    content: bytes


_GIF = Sample("sample.gif", "image/gif", _SAMPLE_GIF)


def install(
    tool: JavaTool, expected: str, add_files: Callable[[Path], None] | None = None, *, sample: Sample = _GIF
) -> bool:
    """`expected` is what the tool must say of the sample. `add_files` puts more than the jars into the new home."""
    home = tool.default_home
    pom = tool.source.with_name("pom.xml")
    home.parent.mkdir(parents=True, exist_ok=True)
    with lock_file(home.with_suffix(".lock")):
        if _is_whole(home, pom):
            return _renew_worker(tool, home, pom, sample, expected)
        if not find_java() or not shutil.which("mvn"):
            raise CrateServerError(f"Installing {tool.name} needs a JDK and Maven; run `{JDK_INSTALL}` first.")
        draft = home.with_suffix(".new")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        try:
            _fetch_jars(tool, shutil.copy(pom, draft), draft / "lib")
            if add_files:
                add_files(draft)
            _compile(tool, draft)
            _test_on_sample(tool, draft, sample, expected)
            (draft / "installed.json").write_text(_manifest(draft, pom))
            shutil.rmtree(home, ignore_errors=True)
            draft.rename(home)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return True


def run_step(words: Sequence[str | Path], failure: str) -> None:
    try:
        result = subprocess.run(
            words, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", timeout=_STEP_TIMEOUT
        )
    except subprocess.TimeoutExpired:
        raise CrateServerError(f"{failure}: it took more than {_STEP_TIMEOUT // 60} minutes.") from None
    if result.returncode:
        lines = (result.stdout + result.stderr).strip().splitlines() or [f"exit status {result.returncode}"]
        cause = next((line for line in lines if "error" in line.lower()), lines[-1])
        raise CrateServerError(f"{failure}: {cause.removeprefix('[ERROR] ')[:600].rstrip('.')}.")


def _renew_worker(tool: JavaTool, home: Path, pom: Path, sample: Sample, expected: str) -> bool:
    """After an upgrade of crate-server, the jars can stay. So do the old classes, which a server may be running."""
    if (home / tool.classes_name).is_dir():
        return False
    _compile(tool, home)
    try:
        _test_on_sample(tool, home, sample, expected)
    except CrateServerError:
        shutil.rmtree(home / tool.classes_name)
        raise
    (home / "installed.json").write_text(_manifest(home, pom))
    return True


def _compile(tool: JavaTool, home: Path) -> None:
    found = tool.locate(home)
    draft = home / "classes.new"
    compiler = [found.java, "-m", "jdk.compiler/com.sun.tools.javac.Main", "-nowarn", "-proc:none"]
    options = ["-encoding", "UTF-8", "-cp", found.class_path, "-d", str(draft)]
    try:
        run_step([*compiler, *options, *tool.sources], f"The {tool.name} worker, which needs a JDK, did not compile")
        draft.rename(home / tool.classes_name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _fetch_jars(tool: JavaTool, pom: str | Path, folder: Path) -> None:
    options = ["--batch-mode", "--quiet", "--strict-checksums", "-Dstyle.color=never", "-DincludeScope=runtime"]
    words = ["mvn", *options, "--file", pom, f"-DoutputDirectory={folder}", _COPY_JARS]
    run_step(words, f"Maven could not fetch {tool.name} (to use a copy of your own, set home in its [[plugin]])")


def _manifest(home: Path, pom: Path) -> str:
    files = (path for path in sorted(home.rglob("*")) if path.is_file() and path.name != "installed.json")
    sizes = {path.relative_to(home).as_posix(): path.stat().st_size for path in files}
    return json.dumps({"format": 1, "pom": hashlib.sha256(pom.read_bytes()).hexdigest(), "files": sizes}, indent=1)


def _is_whole(home: Path, pom: Path) -> bool:
    try:
        written = json.loads((home / "installed.json").read_text())
        present = json.loads(_manifest(home, pom))
        intact = written["files"].items() <= present["files"].items()
        return bool(intact and written["pom"] == present["pom"])
    except (OSError, ValueError, KeyError):
        return False


def _test_on_sample(tool: JavaTool, home: Path, sample: Sample, expected: str) -> None:
    path = home / sample.name
    path.write_bytes(sample.content)
    subject = Subject(path, home, sample.media_type, hashlib.sha256(sample.content).hexdigest())
    table = {"plugin": [{"use": tool.name, "home": home, "timeout": 300}], "analysis_nice": 0}
    with Analyser(analysis_settings(table, home)) as analyser:
        [description] = analyser.describe(subject)
    path.unlink()
    if expected not in description.text:
        cause = description.error or f"it did not report {expected}."
        raise CrateServerError(f"{tool.name} was fetched but failed on a sample file, so it is not installed: {cause}")
