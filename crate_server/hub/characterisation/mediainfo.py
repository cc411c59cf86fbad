"""MediaInfo's facts about sound and video, from its JSON. Only numbers and the names of formats are taken."""

import json
import math
from dataclasses import replace
from typing import Any

from crate_server.crate import Description
from crate_server.hub.characterisation.records import AudioFacts, PictureTrack, VideoFacts
from crate_server.hub.characterisation.verdicts import Verdict

_MAX_TRACKS = 32
_MISTIMED = ("AU", "MPEG-TS", "BDAV")
"""It takes each sample of AU for one byte, and estimates the length of a transport stream."""
_Track = dict[str, Any]


class MediaInfoReport:
    """One MediaInfo description. It has no tracks if the tool failed or its output is not MediaInfo's JSON."""

    def __init__(self, description: Description, name: str) -> None:
        self.name = name
        self._tracks = _tracks(description)
        self._general = next(iter(self._of_type("General")), {})
        extra = self._general.get("extra")
        self._is_cut_short = isinstance(extra, dict) and extra.get("IsTruncated") == "Yes"
        self._has_timing = not self._is_cut_short and self._general.get("Format") not in _MISTIMED

    def verdict(self) -> Verdict | None:
        """MediaInfo is no validator, but it sees an MP4 that is cut short. It says the same of a sound live WebM."""
        if self._general.get("Format") == "MPEG-4" and self._is_cut_short:
            return Verdict("invalid", "MediaInfo: the file is shorter than its MPEG-4 boxes say")
        return None

    def video(self) -> VideoFacts | None:
        if not (pictures := self._of_type("Video")):
            return None
        sounds = map(_sound, self._of_type("Audio"))
        return VideoFacts(
            _container(self._general),
            _number(self._general, "Duration") if self._has_timing else None,
            tuple(map(_picture, pictures)),
            tuple(sound if self._has_timing else sound.without_timing() for sound in sounds),
        )

    def audio(self) -> AudioFacts | None:
        """Of the first track."""
        sounds = self._of_type("Audio")
        if not sounds:
            return None
        facts = _sound(sounds[0])
        seconds = facts.seconds or _number(self._general, "Duration")
        facts = replace(facts, format=_container(self._general), seconds=seconds)
        return facts if self._has_timing else facts.without_timing()

    def _of_type(self, kind: str) -> list[_Track]:
        return [track for track in self._tracks if track.get("@type") == kind][:_MAX_TRACKS]


def _tracks(description: Description) -> list[_Track]:
    if description.status != "ok":
        return []
    try:
        return [track for track in json.loads(description.text, strict=False)["media"]["track"] if type(track) is dict]
    except (ValueError, LookupError, TypeError, RecursionError):
        return []


def _container(general: _Track) -> str | None:
    return "QuickTime" if general.get("Format_Profile") == "QuickTime" else _text(general, "Format")


def _picture(track: _Track) -> PictureTrack:
    return PictureTrack(
        _text(track, "Format"),
        _number(track, "Width"),
        _number(track, "Height"),
        _number(track, "FrameRate"),
        _number(track, "BitDepth"),
        _text(track, "ChromaSubsampling"),
        _text(track, "ScanType"),
        _number(track, "PixelAspectRatio"),
        _number(track, "Rotation"),
    )


def _sound(track: _Track) -> AudioFacts:
    rate = _number(track, "BitRate")
    encoding = _text(track, "Format")
    return AudioFacts(
        None,
        f"{encoding} {_text(track, 'Format_Profile') or ''}".strip() if encoding == "MPEG Audio" else encoding,
        _number(track, "BitDepth"),
        _number(track, "SamplingRate"),
        _number(track, "Channels"),
        _number(track, "Duration"),
        rate and rate / 1000,
    )


def _text(track: _Track, key: str) -> str | None:
    value = track.get(key)
    return value if isinstance(value, str) else None


def _number(track: _Track, key: str) -> float | None:
    try:
        number = float(_text(track, key) or "")
    except ValueError:
        return None
    return number if math.isfinite(number) else None
