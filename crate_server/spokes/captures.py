"""Dated captures of web addresses."""


class CaptureTable:
    """Dated captures."""
