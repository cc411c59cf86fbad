"""Technical metadata of sound and video from MediaInfo, whose library comes with the pymediainfo package."""

import json
import re
import resource
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from crate_plugins.programs import find_library
from crate_server.analysis import AnalysisFailed, Function, Plugin, Tool

_TYPES = ("audio/*", "video/*", *(f"application/{name}" for name in ("ogg", "mp4", "mxf", "vnd.ms-asf", "vnd.rn-*")))
_MISNAMED_STREAMS = ("text/vnd.trolltech.linguist", "model/vnd.mts")
"""What servers that go by mime.types call the transport streams .ts and .mts."""
_PLAYLIST = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*(?:<\0?[?!A-Za-z]|#\0?E)")
_QUICK = 0.5
_WHOLE_FILE = 1.0


def find() -> Tool:
    library, version = find_library("pymediainfo", "pip install pymediainfo")
    command = "libmediainfo, as mediainfo --Output=JSON on the bytes of %s"
    return Tool(Function(inspect), command, f"MediaInfo in pymediainfo {version}", [library])


def inspect(path: Path, _media_type: str) -> str:
    with path.open("rb") as file:
        if _PLAYLIST.match(file.read(4096)):
            return "The file is a playlist or markup, which MediaInfo is not given.\n"
        report = _parse(file, _QUICK)
        tracks = (json.loads(report, strict=False)["media"] or {}).get("track", [])
        # What it says of such a track would show whether the other file exists on this machine.
        if any("Source" in track.get("extra", {}) for track in tracks):
            raise AnalysisFailed("The file keeps its tracks in other files, which MediaInfo may not open.")
        # Raw AAC has no header with its length, so its frames must be counted.
        return _parse(file, _WHOLE_FILE) if tracks and tracks[0].get("Format") == "ADTS" else report


def _parse(file: IO[bytes], speed: float) -> str:
    from pymediainfo import MediaInfo

    if not MediaInfo.can_parse():  # This loads the library while files can still be opened.
        raise AnalysisFailed("pymediainfo cannot load libmediainfo; install your system's package of it.")
    with _nothing_opened():
        return MediaInfo.parse(file, output="JSON", full=False, parse_speed=speed)


@contextmanager
def _nothing_opened() -> Iterator[None]:
    """MediaInfo follows references to files and web addresses, and has no option against it."""
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


plugin = Plugin(find, mime=(*_TYPES, *_MISNAMED_STREAMS))
