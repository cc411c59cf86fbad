"""Whether the length that tools give for MPEG audio, FLAC and MP4 is that of the sound in the file.

They copy it from a header, which outlasts a cut, or estimate it from the first frames.
"""

import re

from crate_server.hub.characterisation.open_file import OpenFile

_MAX_PARTS = 64
_BLOCK = 2**16
_ID3V1_BYTES = 128
# By whether it is MPEG-1, and by layer.
_KILOBITS = {
    (True, 1): (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_HERTZ = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
# Both have the number of bytes, where a Xing header's flags say that it counts them and the frames.
_STATED_BYTES = re.compile(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f].{4}(.{4})|VBRI.{6}(.{4})", re.S)
_FLAC_FRAME = re.compile(rb"\xff([\xf8\xf9])(?=..(.{7}))", re.S)


def has_doubtful_length(file: OpenFile, *, is_mpeg: bool) -> bool:
    """`is_mpeg`: a tool takes the file for MPEG audio, which has no signature."""
    if file.head[4:8] == b"ftyp":
        return _lacks_end_of_box(file)
    start = _after_tags(file)
    if file.read_at(start, 4) == b"fLaC":
        return not _has_last_flac_frame(file, start)
    if not is_mpeg:
        return False
    first = first_mpeg_frame(file)
    return first is None or not _has_known_mpeg_length(file, first)


def first_mpeg_frame(file: OpenFile) -> int | None:
    """Its offset, if the sound starts with one. Raw AAC has the same synchronisation bits, and 0 for its layer."""
    start = _after_tags(file)
    block = file.read_at(start, _BLOCK)
    frame = block.lstrip(b"\0")
    is_frame = len(frame) >= 2 and frame[0] == 0xFF and frame[1] >= 0xE0 and frame[1] & 0b110 != 0
    return start + len(block) - len(frame) if is_frame else None


def _after_tags(file: OpenFile) -> int:
    offset = 0
    for _ in range(_MAX_PARTS):
        if not (tag := file.read_at(offset, 10)).startswith(b"ID3"):
            break
        offset += 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(tag[6:])))
    return offset


def _has_known_mpeg_length(file: OpenFile, start: int) -> bool:
    """A header must count the bytes that are there, or else all frames must have one bit rate."""
    frame = file.read_at(start, 64)
    if stated := _STATED_BYTES.search(frame):
        length = int.from_bytes(stated[1] or stated[2])
    elif b"Xing" in frame or b"Info" in frame:
        return False
    else:
        length = _end_of_constant_rate(file, start) - start
    return length > 0 and abs(file.size - start - length) <= length // 100 + _ID3V1_BYTES


def _end_of_constant_rate(file: OpenFile, start: int) -> int:
    lengths = _frame_lengths(file.read_at(start, 3).ljust(3, b"\0"))
    while True:
        block = file.read_at(start, _BLOCK)
        offset = 0
        while length := lengths.get(block[offset : offset + 3]):
            offset += length
        if not offset:
            return min(start, file.size)
        start += offset


def _frame_lengths(header: bytes) -> dict[bytes, int]:
    """The bytes in a frame, for each start that one of this kind and bit rate can have."""
    version = header[1] >> 3 & 3
    layer = 4 - (header[1] >> 1 & 3)
    rate = header[2] >> 4
    frequency = header[2] >> 2 & 3
    if version not in _HERTZ or rate in (0, 15) or frequency == 3:
        return {}
    samples = 384 if layer == 1 else 576 if layer == 3 and version != 3 else 1152
    slot = 4 if layer == 1 else 1
    slots = samples * _KILOBITS[version == 3, layer][rate - 1] * 125 // (_HERTZ[version][frequency] * slot)
    # The last two bits are for padding and for private use.
    return {header[:2] + bytes([header[2] & 0xFC | bits]): (slots + (bits >> 1)) * slot for bits in range(4)}


def _has_last_flac_frame(file: OpenFile, start: int) -> bool:
    stream_info = file.read_at(start + 8, 18)
    block_samples = int.from_bytes(stream_info[2:4])
    total = int.from_bytes(stream_info[13:18]) % 2**36
    reach = min(int.from_bytes(stream_info[7:10]) or 2**16, 2**20) + _ID3V1_BYTES
    for frame in _FLAC_FRAME.finditer(file.read_at(max(file.size - reach, start), reach)):
        # Frames of one size are numbered; the others give their first sample.
        first = _flac_number(frame[2]) * (block_samples if frame[1] == b"\xf8" else 1)
        if 0 < total - first <= block_samples:
            return True
    return False


def _flac_number(data: bytes) -> int:
    """It is coded as a character is in UTF-8."""
    length = 8 - (data[0] ^ 0xFF).bit_length()
    number = data[0] & 0x7F >> length
    for byte in data[1:length]:
        number = number << 6 | byte & 0x3F
    return number


def _lacks_end_of_box(file: OpenFile) -> bool:
    offset = 0
    for _ in range(_MAX_PARTS):
        box = file.read_at(offset, 16)
        size = int.from_bytes(box[8:] if box.startswith(b"\0\0\0\1") else box[:4])
        if size < 8 or not box[4:8].isalnum():
            break
        offset += size
        if offset > file.size:
            return True
    return False
