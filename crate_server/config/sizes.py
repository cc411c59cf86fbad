"""Sizes and counts as people write and read them."""

import re

from crate_server.config.values import checked

_SIZE = re.compile(r"\s*(\d{1,20}(?:\.\d+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def parse_size(value: object, name: str) -> int:
    return checked(value, size_in_bytes, name)


def size_in_bytes(value: object) -> int:
    """Bytes for 1000, "1 kB" or "256 MiB"."""
    match = _SIZE.fullmatch(str(value))
    if not match:
        raise ValueError('must be a size such as "256 MiB"')
    number, prefix, binary = match.groups()
    unit: int = (1024 if binary else 1000) ** ("kmgt".index(prefix.lower()) + 1) if prefix else 1
    return round(float(number) * unit)


def format_size(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.95:
            return f"{size:.0f} B" if unit == "B" else f"{size:.1f} {unit}"
        size /= 1000
    return f"{size:.1f} TB"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
