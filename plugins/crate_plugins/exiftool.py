"""Embedded metadata from ExifTool, kept running with `-stay_open`."""

import functools
import os
import subprocess
from pathlib import Path

from crate_plugins.programs import find_program, package_command
from crate_server.analysis import AnalysisFailed, Command, Function, Plugin, Tool

# The file's permissions and times of access are the server's own business.
# Without LargeFileSupport, version 12.57 stops at 2 GiB, and the index of a video often comes last.
OPTIONS = ("-a", "-G1", "-s", "--System:all", "-api", "LargeFileSupport=1")
_MEDIA = ("image/*", "audio/*", "video/*", "font/*")
_DOCUMENTS = ("pdf", "postscript", "rtf", "msword", "epub+zip", "ogg", "vnd.ms-*", "vnd.openxml*", "vnd.oasis.*")


def find(home: Path | None = None) -> Tool:
    program = find_program("exiftool", home, package_command("libimage-exiftool-perl", "exiftool"))
    run = Function(extract, [str(program)], plain_names=True)
    version = Command([str(program), "-config", "", "-ver"])
    return Tool(run, f"exiftool {' '.join(OPTIONS)} %s", version, [program])


def extract(path: Path, _media_type: str, program: str) -> bytes:
    process = _running(program)
    assert process.stdin and process.stdout
    # A number that the file cannot know keeps its metadata from passing for the end of the output.
    number = int.from_bytes(os.urandom(8))
    lines: list[bytes] = []
    try:
        process.stdin.write(b"%b\n%b\n-execute%d\n" % ("\n".join(OPTIONS).encode(), os.fsencode(path), number))
        process.stdin.flush()
        for line in process.stdout:
            if line == b"{ready%d}\n" % number:
                return b"".join(lines)
            lines.append(line)
    except BrokenPipeError:
        pass
    _running.cache_clear()
    raise AnalysisFailed(f"exiftool exited with status {process.wait()}.", b"".join(lines))


@functools.cache
def _running(program: str) -> "subprocess.Popen[bytes]":
    words = [program, "-config", "", "-stay_open", "True", "-@", "-"]
    return subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


plugin = Plugin(find, mime=(*_MEDIA, *(f"application/{name}" for name in _DOCUMENTS)), options={"home": Path})
