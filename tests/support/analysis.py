"""Files for the analysers, made on the spot, and short ways to describe them."""

import hashlib
import io
import mimetypes
import os
import shlex
import sys
import time
import wave
import zipfile
from contextlib import contextmanager, suppress

import psutil
from PIL import Image

from crate_server.analysis import Analyser, AnalysisSettings, Subject, analysis_settings
from tests.support.commands import missing
from tests.support.reference import SAMPLE_SITE
from tests.support.servers import serve_wsgi

STOCK_TOOLS = ("droid", "exiftool", "file", "jhove", "md5sum", "ots", "sha256sum", "siegfried")
"""Those of the first release."""
PROSE = (
    "The harbour dries at low water. Boats in the harbour rest on the mud until the tide returns. "
    "The café opens when the tide is out. Every harbour on this coast keeps a tide table. Gulls wait. "
)
PAGE = f"""<!DOCTYPE HTML PUBLIC "-//W3C//DTD HTML 4.01//EN" "http://www.w3.org/TR/html4/strict.dtd">
<html><head><meta http-equiv="Content-Type" content="text/html; charset=utf-8"><title>Harbour</title>
<script type="text/javascript">var unseen, unseen, unseen;</script></head><body><p>{PROSE}</p></body></html>
"""
AWKWARD_NAMES = [
    "two words.png",
    'it\'s "quoted".png',
    "$(touch made) `touch made`;.png",
    "-rf",
    "line\nbreak\r.png",
    "back\\slash %s 100%.png ",
    "naïve 日本.png",
    os.fsdecode(b"latin-\xe9\xff.png"),
]
_WORD_TYPES = (
    '<?xml version="1.0"?><Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">'
    '<Override PartName="/word/document.xml" '
    'ContentType="application/vnd.openxmlformats-officedocument.wordprocessingml.document.main+xml"/></Types>'
)


def image_bytes(kind, **options):
    stream = io.BytesIO()
    Image.linear_gradient("L").resize((64, 48)).convert("RGB").save(stream, kind, **options)
    return stream.getvalue()


def write_samples(folder):
    """One small file of each common format, and a JPEG that is cut short."""
    jpeg = image_bytes("JPEG")
    files = {
        "page.html": PAGE.encode(),
        "notes.txt": PROSE.encode(),
        "photo.jpg": jpeg,
        "cut.jpg": jpeg[: len(jpeg) * 3 // 4],
        "chart.png": image_bytes("PNG"),
        "scan.tif": image_bytes("TIFF"),
        "paper.pdf": (SAMPLE_SITE / "Foo.pdf").read_bytes(),
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)
    with wave.open(str(folder / "tone.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(range(256)) * 8)
    with zipfile.ZipFile(folder / "letter.docx", "w") as package:
        package.writestr("[Content_Types].xml", _WORD_TYPES)


def subject_of(path, root=None, media_type=None):
    media_type = media_type or mimetypes.types_map.get(path.suffix, "application/octet-stream")
    return Subject(path, root or path.parent, media_type, hashlib.sha256(path.read_bytes()).hexdigest())


def new_subject(folder, name="a.txt", content=b"a", media_type=None):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return subject_of(path, folder, media_type)


def analyser_of(folder, *plugins, **settings):
    """Its state is in `folder`. It runs at ordinary priority, so that a loaded machine does not starve it."""
    table = {"plugin": list(plugins), "analysis_nice": 0, **settings}
    return Analyser(analysis_settings(table, folder), folder / ".state")


def shell_plugin(script, label="tool", **settings):
    """A command plugin; the script finds the file in $1."""
    return {"label": label, "exec": f"sh -c {shlex.quote(script.replace('%', '%%'))} sh %s", **settings}


def gated_plugin(**settings):
    """Adds its process number to the file `runs`, and prints the subject once the file `open` exists."""
    script = 'echo $$ >> runs; until [ -e open ]; do sleep 0.02; done; cat "$1"'
    return shell_plugin(script, "gated", timeout=200, **settings)


def python_worker(source, label="worker", **settings):
    return {"label": label, "worker": [sys.executable, "-S", "-c", source], **settings}


def need_tools(*names):
    for tool in Analyser(AnalysisSettings.only(*names)).tools():
        if not tool.healthy:
            missing(tool.label, tool.install or tool.problem)


@contextmanager
def recording_server():
    """Yields its address, and the list of the paths that were asked for."""
    requests = []

    def listener(environ, start_response):
        requests.append(environ["PATH_INFO"])
        start_response("200 OK", [])
        return [b"private words"]

    with serve_wsgi(listener) as url:
        yield url, requests


def wait_until(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition was never met"
        time.sleep(0.02)
    return result


def is_running(process_id):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(process_id).status() != psutil.STATUS_ZOMBIE
    return False


def service_processes(state_dir):
    """The analysis service of a state folder, with its reaper and all its tools."""
    found = {}
    for process in psutil.process_iter(["cmdline"]):
        if any(word.startswith(f"{state_dir}/analysis/") for word in process.info["cmdline"] or ()):
            with suppress(psutil.NoSuchProcess):
                found |= {member.pid: member for member in [process, *process.children(recursive=True)]}
    return list(found.values())
