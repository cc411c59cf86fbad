"""Technical facts from the headers of sound files, and the figures in them that cannot be taken at face value."""

from dataclasses import replace

from crate_server.hub.characterisation.audio_length import first_mpeg_frame, has_doubtful_length
from crate_server.hub.characterisation.local_media import header_reading
from crate_server.hub.characterisation.open_file import OpenFile
from crate_server.hub.characterisation.records import AudioFacts
from crate_server.hub.model import Agent

_MAX_CHUNKS = 64
_AIFF_SAMPLE_CODINGS = frozenset(b"none twos sowt raw in24 42ni in32 23ni alaw ulaw".split())
_WAVE_SAMPLE_CODINGS = frozenset({1, 3, 6, 7})
_WAVE_EXTENSIBLE = b"\xfe\xff"


def audio_facts(file: OpenFile) -> tuple[AudioFacts | None, Agent]:
    from tinytag import TinyTag, __version__

    facts = None
    with header_reading(file.path) as stream:
        tag = TinyTag.get(file_obj=stream, tags=False)
        media_type = (tag.mime_type or "").partition(";")[0]
        # tinytag finds MP3 frames in any bytes, and takes the sound track of a film for the whole.
        if (media_type != "audio/mpeg" or first_mpeg_frame(file) is not None) and b"\x80theora" not in file.head:
            facts = AudioFacts(media_type, None, tag.bitdepth, tag.samplerate, tag.channels, tag.duration, tag.bitrate)
            if media_type == "audio/mp4":
                # The header gives ALAC the rate of its decoded sound, and AAC 2 channels whatever it has.
                facts = replace(facts, kilobits=None) if tag.is_lossless else replace(facts, channels=None)
    return facts, Agent("tinytag", __version__)


def corrected(facts: AudioFacts, file: OpenFile) -> AudioFacts:
    """Without what JHOVE, MediaInfo and tinytag all misread, estimate, or copy from the header of a cut file."""
    # Where samples are packed, the header counts blocks of them, which these tools take for samples.
    if file.sniffed == "audio/aiff" and file.head[8:12] == b"AIFC":
        coding = _chunk(file, b"COMM")[18:22].lower().strip()
        if coding in (b"fl32", b"fl64"):
            facts = replace(facts, encoding="PCM floating point")
        elif coding not in _AIFF_SAMPLE_CODINGS:
            facts = replace(facts.without_timing(), encoding="IMA ADPCM" if coding == b"ima4" else None)
    elif file.sniffed == "audio/wav" and (layout := _chunk(file, b"fmt ")):
        coding = layout[24:26] if layout.startswith(_WAVE_EXTENSIBLE) else layout[:2]
        if int.from_bytes(coding, "little") not in _WAVE_SAMPLE_CODINGS:
            facts = facts.without_timing()
    is_doubtful = is_cut_short(file) or has_doubtful_length(file, is_mpeg=facts.format in ("audio/mpeg", "MPEG Audio"))
    return facts.without_timing() if is_doubtful else facts


def is_cut_short(file: OpenFile) -> bool:
    """Whether an AIFF or a WAVE is shorter than it says, by more than the byte of padding that writers often omit."""
    if not file.head.startswith((b"FORM", b"RIFF")):
        return False
    return 8 + int.from_bytes(file.head[4:8], "big" if file.head.startswith(b"FORM") else "little") > file.size + 1


def _chunk(file: OpenFile, name: bytes) -> bytes:
    """The start of its data."""
    offset = 12
    for _ in range(_MAX_CHUNKS):
        chunk = file.read_at(offset, 40)
        if chunk.startswith(name):
            return chunk[8:]
        size = int.from_bytes(chunk[4:8], "big" if file.sniffed == "audio/aiff" else "little")
        offset += 8 + size + size % 2
    return b""
