"""Putting any text into XML."""

import re

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PLAIN_BYTES = b"\t\n\r" + bytes(range(0x20, 0x80))


def escape(text: str) -> str:
    """Element text. Characters that XML cannot carry become U+FFFD."""
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return text if text.isprintable() else FORBIDDEN.sub("\ufffd", text).replace("\r", "&#13;")


def is_xml_text(data: bytes) -> bool:
    """Whether this is UTF-8 that XML can carry. Several times as quick as searching the decoded text."""
    unusual = data.translate(None, _PLAIN_BYTES)
    if unusual.isascii():
        return not unusual
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return not FORBIDDEN.search(unusual.decode())


def escape_bytes(data: bytes) -> bytes:
    """Element text, from bytes that pass `is_xml_text`."""
    return data.replace(b"&", b"&amp;").replace(b"<", b"&lt;").replace(b">", b"&gt;").replace(b"\r", b"&#13;")


def escape_attribute(text: str) -> str:
    """The inside of an attribute in double quotes."""
    return escape(text).replace('"', "&quot;").replace("\n", "&#10;").replace("\t", "&#9;")


def attributes(**values: object) -> str:
    """` name="value"` for each value that is not None."""
    return "".join([f' {name}="{escape_attribute(str(value))}"' for name, value in values.items() if value is not None])


def element(name: str, text: object, **values: object) -> str:
    """A whole element, or nothing if `text` is None."""
    return "" if text is None else f"<{name}{attributes(**values) if values else ''}>{escape(str(text))}</{name}>"
