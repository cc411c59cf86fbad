"""MIX, textMD, audioMD and videoMD records. They are built from checked facts, so they are valid whatever a tool says.

Each is written just as lxml would write it, so that it reads back equal from the METS.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from crate_server.crate.xml_text import element
from crate_server.hub.mets.profile import AUDIO_MD, MIX, TEXT_MD, VIDEO_MD

_TERM = re.compile(r"\w[\w ,./()*+-]{0,59}", re.ASCII)
_SUBSAMPLING = re.compile(r"\d(:\d){2,3}", re.ASCII)
_CHARSETS = frozenset(
    {"US-ASCII", "UTF-8", "UTF-16", "UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE", "UNKNOWN-8BIT", "macintosh"}
    | {"Shift_JIS", "EUC-JP", "ISO-2022-JP", "EUC-KR", "GB2312", "Big5", "Big5-HKSCS", "KOI8-R", "KOI8-U", "TIS-620"}
    | {f"ISO-8859-{part}" for part in (*range(1, 11), *range(13, 17))}
    | {f"windows-{page}" for page in range(1250, 1259)}
)
_CHARSET_BY_LOWER = {name.lower(): name for name in _CHARSETS}
Rational = tuple[int, int]


@dataclass(frozen=True)
class ImageFacts:
    """What a MIX record says about an image."""

    width: int | None
    height: int | None
    byte_order: str | None = None
    compression: str | None = None
    colour_space: str | None = None
    bits: tuple[int, ...] = ()
    samples: int | None = None
    floating: bool = False
    unit: str | None = None
    resolution: tuple[Rational, Rational] | None = None


@dataclass(frozen=True)
class TextFacts:
    """What a textMD record says about a text. `markup` is HTML, XHTML or XML; `line_ends` are CR, LF and CR/LF."""

    charset: str | None = None
    line_ends: frozenset[str] | None = None
    markup: str | None = None
    version: str | None = None
    is_utf8: bool = False
    """Whether all of its bytes were read here, and are UTF-8 as RFC 3629 defines it."""


@dataclass(frozen=True)
class AudioFacts:
    """What an audioMD record says about a sound file."""

    format: str | None
    encoding: str | None = None
    bits: float | None = None
    hertz: float | None = None
    channels: float | None = None
    seconds: float | None = None
    kilobits: float | None = None

    def without_timing(self) -> "AudioFacts":
        return replace(self, seconds=None, kilobits=None)


@dataclass(frozen=True)
class PictureTrack:
    """What a videoMD record says about one track of moving pictures."""

    encoding: str | None
    width: float | None
    height: float | None
    frame_rate: float | None = None
    bits: float | None = None
    subsampling: str | None = None
    scan: str | None = None
    pixel_aspect: float | None = None
    rotation: float | None = None


@dataclass(frozen=True)
class VideoFacts:
    """What a videoMD record says about a video. `format` is that of its container."""

    format: str | None
    seconds: float | None
    pictures: tuple[PictureTrack, ...]
    sounds: tuple[AudioFacts, ...]


def charset_name(label: str | None) -> str | None:
    """The name under which textMD knows an encoding."""
    return _CHARSET_BY_LOWER.get((label or "").lower())


def mix_xml(facts: ImageFacts) -> str | None:
    width = _count("imageWidth", facts.width)
    height = _count("imageHeight", facts.height)
    if not (width and height):
        return None
    spatial = ""
    if facts.unit in ("in.", "cm") and facts.resolution and all(0 < n < 2**32 for xy in facts.resolution for n in xy):
        spatial = element("samplingFrequencyUnit", facts.unit) + "".join(
            _group(f"{axis}SamplingFrequency", element("numerator", numerator), element("denominator", denominator))
            for axis, (numerator, denominator) in zip("xy", facts.resolution, strict=True)
        )
    bits = "".join(_count("bitsPerSampleValue", count) for count in facts.bits[:16])
    unit = element("bitsPerSampleUnit", "floating point" if facts.floating else "integer")
    colours = _group("PhotometricInterpretation", _term("colorSpace", facts.colour_space))
    order = element("byteOrder", facts.byte_order) if facts.byte_order in ("big endian", "little endian") else ""
    compression = _group("Compression", _term("compressionScheme", facts.compression))
    samples = _group("BitsPerSample", bits and bits + unit) + _count("samplesPerPixel", facts.samples)
    parts = (
        _group("BasicDigitalObjectInformation", order, compression),
        _group("BasicImageInformation", _group("BasicImageCharacteristics", width, height, colours)),
        _group("ImageAssessmentMetadata", _group("SpatialMetrics", spatial), _group("ImageColorEncoding", samples)),
    )
    return f'<mix xmlns="{MIX}">{"".join(parts)}</mix>'


@lru_cache(maxsize=256)
def text_md_xml(facts: TextFacts) -> str:
    charset = charset_name(facts.charset)
    ends = sorted((facts.line_ends or frozenset()) & {"CR", "LF", "CR/LF"})
    order = {"LE": "little", "BE": "big"}.get((charset or "")[-2:])
    version = facts.version if _TERM.fullmatch(facts.version or "") else None
    encoding = element("charset", charset) + element("byte_order", order) + element("byte_size", 8)
    parts = (
        _group("character_info", encoding, element("linebreak", ends[0]) if len(ends) == 1 else ""),
        element("markup_basis", "XML", version=version) if facts.markup == "XML" else "",
        element("markup_basis", "XML") if facts.markup == "XHTML" else "",
        element("markup_language", facts.markup, version=version) if facts.markup in ("HTML", "XHTML") else "",
        _term("textNote", f"Encoded in {facts.charset}.") if facts.charset and not charset else "",
        element("textNote", f"Mixed line ends: {', '.join(ends)}.") if len(ends) > 1 else "",
    )
    return f'<textMD xmlns="{TEXT_MD}">{"".join(parts)}</textMD>'


def audio_md_xml(facts: AudioFacts) -> str | None:
    if not (facts.hertz and 1 <= facts.hertz < 10**9):
        return None
    file_data = _group(
        "fileData",
        _term("audioDataEncoding", facts.encoding),
        _count("bitsPerSample", facts.bits),
        _count("dataRate", facts.kilobits),
        _term("formatName", facts.format),
        element("samplingFrequency", f"{facts.hertz / 1000:.9g}"),
    )
    audio_info = _group("audioInfo", _duration(facts.seconds), _count("numChannels", facts.channels))
    return f'<AUDIOMD xmlns="{AUDIO_MD}" ANALOGDIGITALFLAG="FileDigital">{file_data}{audio_info}</AUDIOMD>'


def video_md_xml(facts: VideoFacts) -> str | None:
    if not (pictures := "".join(map(_picture_track, facts.pictures))):
        return None
    file_data = _group(
        "fileData",
        _duration(facts.seconds),
        pictures,
        *map(_sound_track, facts.sounds),
        _group("format", _term("name", facts.format)),
        element("sound", "Yes" if facts.sounds else "No"),
    )
    return f'<VIDEOMD xmlns="{VIDEO_MD}" ANALOGDIGITALFLAG="FileDigital">{file_data}</VIDEOMD>'


def _picture_track(track: PictureTrack) -> str:
    name = _term("name", track.encoding)
    frame = _group(
        "frame",
        _count("pixelsHorizontal", track.width),
        _count("pixelsVertical", track.height),
        _decimal("PAR", track.pixel_aspect),
        _decimal("rotation", track.rotation),
    )
    parts = (
        _count("bitsPerSample", track.bits),
        _group("codec", name and name + _term("scanType", track.scan)),
        frame,
        _decimal("frameRate", track.frame_rate),
        element("sampling", track.subsampling) if _SUBSAMPLING.fullmatch(track.subsampling or "") else "",
    )
    return _track("Video", parts)


def _sound_track(track: AudioFacts) -> str:
    name = _term("name", track.encoding)
    parts = (
        _count("bitsPerSample", track.bits),
        _group("codec", name and name + _count("channelCount", track.channels)),
        _decimal("sampleRate", track.hertz, unit="Hz"),
    )
    return _track("Audio", parts)


def _track(kind: str, parts: tuple[str, ...]) -> str:
    return f'<track type="{kind}">{inner}</track>' if (inner := "".join(parts)) else ""


def _decimal(name: str, value: float | None, **attributes: str) -> str:
    if not (value and 0.001 <= abs(value) < 10**9):
        return ""
    return element(name, f"{value:.3f}".rstrip("0").rstrip("."), **attributes)


def _group(name: str, *parts: str) -> str:
    return f"<{name}>{inner}</{name}>" if (inner := "".join(parts)) else ""


def _count(name: str, value: float | None) -> str:
    return f"<{name}>{round(value)}</{name}>" if value and 1 <= value <= 2**31 - 1 else ""


def _term(name: str, value: str | None) -> str:
    return element(name, value) if _TERM.fullmatch(value or "") else ""


def _duration(seconds: float | None) -> str:
    if seconds is None or not 0 < seconds < 10**9:
        return ""
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    return element("duration", f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}")
