"""Files that a web server runs or that nobody meant to publish, known by their names and first bytes."""

import re

from crate_server.publisher.site.files import SiteFile
from crate_server.webcontent.media_types import read_name

PRIVATE_KEY = "private key"
CREDENTIALS = "credentials"
SERVER_SETTINGS = "server settings"
LEFTOVER = "editor or backup leftover"

_SOURCE_EXTENSIONS = (
    r"php\d*|phtml|phps|pht|phar|inc|cgi|fcgi|scgi|pl|plx|pm|py|pyc|pyo|wsgi|rb|erb|rhtml|shtml|shtm|stm"
    r"|asp|aspx|asa|asax|ascx|ashx|asmx|cshtml|vbhtml|jsp|jspx|jspf|jsw|cfm|cfml|cfc"
)
_LEFTOVER = r"bak|backup|old|orig|rej|save|sw[nop]|tmp|temp|part|crdownload|dpkg-\w+|rpm(?:new|save|orig)"
# Apache picks a handler by any of a name's extensions, not only by the last.
_SOURCE = re.compile(
    rf"\.(?:{_SOURCE_EXTENSIONS})(?:[.~#][^/]*)?\Z|(?:\A|/)(?:cgi-bin|web-inf|__pycache__)/"
    # Copies made by hand, such as x.php_old and x.py-2, but not the Polish in texts.pl-PL.json.
    rf"|\.(?:{_SOURCE_EXTENSIONS})[-_ (][^/.]*\Z|\.php\d*[-_ (][^/]*\Z",
    re.I,
)
_POLISH = re.compile(
    r"\.pl(?=\.(?:x?html?|pdf|json|xml|md|js|css|vtt|srt|po|png|jpe?g|gif|svg|webp)(?:\.utf8)?\Z)"
    r"|(?:(?<=\.html)|(?<=\.htm))\.pl(?=(?:\.utf8)?\Z)",
    re.I,
)
_RULES = {
    reason: re.compile(expression, re.I)
    for reason, expression in {
        SERVER_SETTINGS: r"(?:\A|/)(?:crate\.(?:toml|conf)|web\.config|htpasswd)\Z|\.(?:env|htpasswd)\Z",
        LEFTOVER: (
            rf"(?:~|,v|\.(?:{_LEFTOVER})(?:\.?\d+)?(?:\.gz)?)(?:/|\Z)|\.\w+[-_](?:bak|backup|old|orig)\d*\Z"
            r"|(?:\A|/)(?:#[^/]*#|~\$[^/]*|thumbs\.db|desktop\.ini)\Z|(?:\A|/)(?-i:CVS|RCS)/"
        ),
    }.items()
}
_KEY_NAME = re.compile(r"(?:\A|/)id_(?:rsa|dsa|ecdsa|ed25519)(?:_sk)?\Z|\.(?:p8|p12|pfx|ppk|jks|keystore)\Z", re.I)
_KEY_TEXT = re.compile(rb"(?:\A(?:\xef\xbb\xbf)?|[\n\"'])(?:-----BEGIN [A-Z0-9 ]*PRIVATE KEY|PuTTY-User-Key-File-)")
_CREDENTIALS_NAME = re.compile(
    r"""(?:\A|/)(?:sftp-config(?:-alt\d*)?\.json|sftp\.json|ftpsync\.settings|ws_ftp\.ini|winscp\.ini|auth\.json
    | (?:filezilla|sitemanager|recentservers)\.xml|(?:client_secrets?|service[-_]?account)[^/]*\.json|database\.ya?ml
    | (?:[^/]*[._-])?(?:credentials|secrets)(?:[._-][^/.]*)?\.(?:json|ya?ml|toml|ini|csv|xml|properties)|credentials
    | [^/]*\.(?:kdbx|tfstate|tfvars))(?:\.txt|\.gz|\.\d+)?\Z""",
    re.I | re.X,
)
_TRANSLATIONS = re.compile(r"(?:\A|/)(?:_?locales?|i18n|l10n|lang|languages|translations)/", re.I)
_WORDPRESS_NAME = re.compile(r"wp[-_]config[^/]*\Z", re.I)
_WORDPRESS_TEXT = re.compile(rb"""\A(?:\xef\xbb\xbf)?\s*<\?php.*define\s*\(\s*["']DB_PASSWORD""", re.S)
_MAX_KEY_BYTES = 2**16
_NEVER_KEYS = ("text/html", "text/css", "image/", "audio/", "video/", "font/", "application/pdf")


def is_hidden(segment: str) -> bool:
    return segment.startswith(".") and segment != ".well-known"


def is_source(name: str) -> bool:
    """`about.pl.html` and `about.html.pl` are Polish, not Perl."""
    return _SOURCE.search(name) is not None and _SOURCE.search(_POLISH.sub("", name)) is not None


def has_secret_name(name: str) -> bool:
    """Whether the name alone suggests a key or credentials, for a file that is no longer there to read."""
    return _KEY_NAME.search(name) is not None or is_wordpress_settings(name) or _is_credentials_name(name)


def is_wordpress_settings(name: str) -> bool:
    return _WORDPRESS_NAME.search(name) is not None


def reason_in_name(name: str) -> str | None:
    for reason, expression in _RULES.items():
        if expression.search(name):
            return reason
    return None


def secret_in(name: str, file: SiteFile) -> str | None:
    """The kind of secret that a file holds. May read it, and so raise OSError."""
    if _KEY_NAME.search(name):
        return PRIVATE_KEY
    if name.lower().endswith(".key"):
        # Keynote presentations, which are zip files, have this extension too.
        return PRIVATE_KEY if file.head(2) != b"PK" else None
    is_page = (read_name(name).media_type or "").startswith(_NEVER_KEYS)
    if is_wordpress_settings(name):
        is_article = is_page or name.lower().endswith((".md", ".rst"))
        return CREDENTIALS if not is_article or _WORDPRESS_TEXT.match(file.head()) else None
    if is_page:
        return None
    if _is_credentials_name(name):
        return CREDENTIALS
    head = file.head(_MAX_KEY_BYTES) if file.size <= _MAX_KEY_BYTES else b""
    if (b"PRIVATE KEY" in head or b"PuTTY" in head) and _KEY_TEXT.search(head):
        return PRIVATE_KEY
    return CREDENTIALS if _WORDPRESS_TEXT.match(head) else None


def is_script_in_disguise(name: str, file: SiteFile) -> bool:
    """Whether a name that reads as Polish is a Perl script's after all. May raise OSError."""
    return ".pl" in name.lower() and _POLISH.search(name) is not None and file.head(2) == b"#!"


def _is_credentials_name(name: str) -> bool:
    return _CREDENTIALS_NAME.search(name) is not None and not _TRANSLATIONS.search(name)
