"""Files that a web server runs or that nobody meant to publish, known by their names and first bytes."""

import re

from crate_server.publisher.site.files import SiteFile
from crate_server.webcontent.media_types import read_name

_SOURCE = (
    r"php\d*|phtml|phps|pht|phar|inc|cgi|fcgi|scgi|pl|plx|pm|py|pyc|pyo|wsgi|rb|erb|rhtml|shtml|shtm|stm"
    r"|asp|aspx|asa|asax|ascx|ashx|asmx|cshtml|vbhtml|jsp|jspx|jspf|jsw|cfm|cfml|cfc"
)
_LEFTOVER = r"bak|backup|old|orig|rej|save|sw[nop]|tmp|temp|part|crdownload|dpkg-\w+|rpm(?:new|save|orig)"
_RULES = {
    reason: re.compile(expression, re.I)
    for reason, expression in {
        # Apache picks a handler by any of a name's extensions, not only by the last.
        "server-side source": (
            rf"\.(?:{_SOURCE})(?:[.~#][^/]*)?\Z|(?:\A|/)(?:cgi-bin|web-inf|__pycache__)/"
            # Copies made by hand, such as x.php_old and x.py-2, but not the Polish in texts.pl-PL.json.
            rf"|\.(?:{_SOURCE})[-_ (][^/.]*\Z|\.php\d*[-_ (][^/]*\Z"
        ),
        "server settings": r"(?:\A|/)(?:crate\.(?:toml|conf)|web\.config|htpasswd)\Z|\.(?:env|htpasswd)\Z",
        "editor or backup leftover": (
            rf"(?:~|,v|\.(?:{_LEFTOVER})(?:\.?\d+)?(?:\.gz)?)(?:/|\Z)|\.\w+[-_](?:bak|backup|old|orig)\d*\Z"
            r"|(?:\A|/)(?:#[^/]*#|~\$[^/]*|thumbs\.db|desktop\.ini)\Z|(?:\A|/)(?-i:CVS|RCS)/"
        ),
    }.items()
}
_KEY_NAME = re.compile(r"(?:\A|/)id_(?:rsa|dsa|ecdsa|ed25519)(?:_sk)?\Z|\.(?:p8|p12|pfx|ppk|jks|keystore)\Z", re.I)
_KEY_TEXT = re.compile(rb"(?:\A(?:\xef\xbb\xbf)?|[\n\"'])(?:-----BEGIN [A-Z0-9 ]*PRIVATE KEY|PuTTY-User-Key-File-)")
_MAX_KEY_BYTES = 2**16
_NEVER_KEYS = ("text/html", "text/css", "image/", "audio/", "video/", "font/", "application/pdf")


def is_hidden(segment: str) -> bool:
    return segment.startswith(".") and segment != ".well-known"


def reason_in_name(name: str) -> str | None:
    for reason, expression in _RULES.items():
        if expression.search(name):
            return reason
    return None


def is_private_key(name: str, file: SiteFile) -> bool:
    """May read the file, and so raise OSError."""
    if _KEY_NAME.search(name):
        return True
    if name.lower().endswith(".key"):
        # Keynote presentations, which are zip files, have this extension too.
        return file.head(2) != b"PK"
    if file.size > _MAX_KEY_BYTES or (read_name(name).media_type or "").startswith(_NEVER_KEYS):
        return False
    head = file.head(_MAX_KEY_BYTES)
    return (b"PRIVATE KEY" in head or b"PuTTY" in head) and _KEY_TEXT.search(head) is not None
