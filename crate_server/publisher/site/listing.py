"""Which public files are listed. A name that nothing leads to may be all that protects a file."""

import functools
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator, Set

from crate_server.config.patterns import compiled_patterns
from crate_server.publisher.site.files import INDEX_FILES, signature_of, text_of
from crate_server.publisher.site.settings import Settings
from crate_server.publisher.site.tree import SiteTree
from crate_server.webcontent.media_types import read_name
from crate_server.webcontent.pages import detect_encoding

RISKY = "unlinked archive, backup, database, dump or log"
CONCEALED = "unlinked, in a folder with a blank index"
UNLINKED = "unlinked"

# Visitors and their software ask for these without being led there.
_WELL_KNOWN = {*INDEX_FILES, b"robots.txt", b"favicon.ico", b"sitemap.xml", b"sitemap.xml.gz", b"sitemap_index.xml"}
_FOLDER_INDEXES = frozenset(
    form(leaf) for leaf in (*INDEX_FILES, b"index.php") for form in (bytes, bytes.capitalize, bytes.upper)
)
_MAX_BLANK_BYTES = 2048
_COMPRESSED = r"(?:gz|gzip|bz2|xz|zst|zstd|lz4|lzma|lz|br|z)"
_ROTATED = r"(?:[._-](?:\d[\d._:T-]*|old|prev|enc|gpg|age|txt))*"
_RISKY_LEAF = re.compile(
    rf"""(?:
        \.(?:zip|z\d\d|tar|tgz|tbz2?|txz|tzst|7z|rar|cab|cpio|iso|war|ear|wpress|jpa|daf|bkp|bck|bkf|backup
           |sql|psql|mysql|pgsql|dump|dmp|pgdump|hprof|db|db3|s3db|sqlite[23]?|sqlitedb|mdb|accdb|dbf|fdb|mdf|ldf|rdb
           |bson|ibd|frm|myd|ldif|log|logs|har|pcap)(?:-wal|-shm|-journal)?
      | (?:\A|[._ -])(?:logs?|errorlog|(?:mysql|pg|db|sql)?(?:dump|backup)s?)(?:[._ -]\d[\d._:T-]*)?
      | \A(?:(?:nohup|catalina)\.out|core\.\d+|php[-_]errors?)
    ){_ROTATED}(?:\.{_COMPRESSED}{_ROTATED})?\Z
    | (?:\A|[._ -])(?:logs?|dumps?|backups?)(?:[\d._ -].*)?\.(?:txt|csv|tsv|xml|json|jsonl|ndjson|ya?ml|dat|out)\Z""",
    re.I | re.X,
)
_COMPRESSED_LEAF = re.compile(rf"\.{_COMPRESSED}{_ROTATED}\Z", re.I)
# Web servers keep compressed twins of their pages and scripts, and papers often come compressed.
_COMPRESSED_DOCUMENT = re.compile(
    rf"\.(?:x?html?|css|m?js|map|wasm|svg|ttf|otf|eot|ico|pdf|e?ps|dvi|rtf|docx?|od[fgpt]|tiff?)\.{_COMPRESSED}\Z", re.I
)
_BACKUP_FOLDER = re.compile(r"(?:\A|[/._ -])(?:backups?|dumps)(?:[._ -]?(?:old|[a-z]*\d[\w.-]*))?/", re.I)
# These also fit the addresses of articles, so they do not count for pages and what pages embed.
_RISKY_UNLESS_PAGE = re.compile(
    r"""(?:\A|/)logs?/ | (?:\A|[/._ -])(?:backups?|dumps?)(?:[._ -][^/]*)?/
    | \.(?:sql|sqlite3?|db|dump|log|tar|tgz|gz|zip|7z|rar)[._ -][^/]*(?<!\.map)\Z""",
    re.I | re.X,
)
_PAGE_TYPES = ("text/html", "application/xhtml", "text/css", "text/javascript", "image/", "font/", "application/pdf")
_COMMONEST_ENDINGS = (".html", ".css", ".js", ".jpg", ".png", ".gif", ".svg", ".webp", ".pdf")
_RISKY_TYPES = re.compile(r"application/(?:x-|vnd\.)?(?:zip|gzip|tar|bzip2|xz|zstd|7z-compressed|rar|sqlite3|coredump)")
_EMPTY_MARKUP = re.compile(
    r"<!--.*?-->|<!doctype[^>]*>|</?(?:html|head|body|title|br|p)\b[^>]*>|<meta\b(?![^>]*refresh)[^>]*>|&nbsp;|\s",
    re.I | re.S,
)
_REFRESH_TO_PARENT = re.compile(r"""<meta\b[^>]*url=\s*(?:\.\./?)+["'][^>]*>""", re.I)
_IDLE_PHP = re.compile(
    r"""<\?(?:php)?|\?>|/\*.*?\*/|(?://|\#)[^\n]*|[\s;{}]
    | (?:exit|die|return|http_response_code)\b\s*(?:\([^()]*\))?
    | header\s*\([^;]*\)
    | (?:if\s*\(\s*!\s*)?defined\s*\([^()]*\)\s*(?:\)|or\b|\|\|)""",
    re.I | re.S | re.X,
)


class ListingRules:
    """The rules that say which names are listed only if a link leads to them."""

    def __init__(self, settings: Settings) -> None:
        self.mode = settings.listing
        self._top = settings.top_folder
        # A pattern that matches everything names nothing.
        self._include = [pattern for pattern in compiled_patterns(settings.include) if pattern.text.strip("*/")]

    def needs_link(self, name: bytes, media_type: str, is_concealed: bool) -> str | None:
        """Why the file is unlisted unless it is linked, or None. `is_concealed` is about its folder."""
        if self.mode == "all":
            return None
        relative = name.removeprefix(self._top)
        text = text_of(relative)
        if is_risky(text, media_type):
            reason = RISKY
        elif is_concealed:
            reason = CONCEALED
        elif self.mode == "linked" and not relative.startswith(b".well-known/"):
            reason = UNLINKED
        else:
            return None
        return None if relative in _WELL_KNOWN or any(pattern.matches(text) for pattern in self._include) else reason

    def needs_link_in(self, tree: SiteTree, name: bytes, media_type: str) -> str | None:
        """As `needs_link`, for one file outside a scan: it looks at the folder's index itself."""
        return self.needs_link(name, media_type, self.mode != "all" and conceals_its_files(tree.real_folder(name)))

    def is_well_known(self, name: bytes) -> bool:
        relative = name.removeprefix(self._top)
        return relative in _WELL_KNOWN or relative.startswith(b".well-known/")


def is_risky(name: str, media_type: str) -> bool:
    """Whether a file is an archive, backup, database, dump or log, by its name or else by the type of its content."""
    folder, slash, leaf = name.rpartition("/")
    if _is_backup_folder(folder + slash):
        return True
    if leaf.endswith(_COMMONEST_ENDINGS):
        return False
    if _RISKY_LEAF.search(leaf):
        return True
    if _COMPRESSED_LEAF.search(leaf):
        return not _COMPRESSED_DOCUMENT.search(leaf)
    if media_type.startswith(_PAGE_TYPES):
        return False
    if _RISKY_UNLESS_PAGE.search(name):
        return True
    return bool(_RISKY_TYPES.fullmatch(media_type)) and not read_name(leaf).media_type


def conceals_its_files(folder: bytes, leaves: Iterable[bytes] = _FOLDER_INDEXES) -> bool:
    """Whether a folder has an index file whose only job is to stop the web server from showing its names."""
    for leaf in _FOLDER_INDEXES.intersection(leaves):
        try:
            status = os.stat(folder + leaf)
        except OSError:
            continue
        is_small = stat.S_ISREG(status.st_mode) and status.st_size <= _MAX_BLANK_BYTES
        if is_small and _is_blank(folder + leaf, signature_of(status)):
            return True
    return False


def linked_names(
    wanted: Set[bytes], pages: Iterable[bytes], targets_of: Callable[[bytes], Iterable[bytes]]
) -> set[bytes]:
    """The `wanted` names that `pages` lead to, directly or through other wanted ones. Stops once it has them all."""
    by_address: dict[bytes, list[bytes]] = {}
    for name in wanted:
        for address in addresses_of(name):
            by_address.setdefault(address, []).append(name)
    linked: set[bytes] = set()
    for first in pages if wanted else ():
        pending = [first]
        while pending and len(linked) < len(wanted):
            for address in by_address.keys() & targets_of(pending.pop()):
                found = set(by_address.pop(address)) - linked
                linked |= found
                pending += found
        if len(linked) == len(wanted):
            break
    return linked


def addresses_of(name: bytes) -> Iterator[bytes]:
    """The paths under which servers give out a file: its own, its folder's if it is the index, and its clean URL."""
    yield name
    head, slash, leaf = name.rpartition(b"/")
    if leaf in INDEX_FILES:
        yield from {head, head + slash}
    elif leaf.endswith((b".html", b".htm")):
        yield name.rpartition(b".")[0]
        yield name.rpartition(b".")[0] + b"/"


@functools.lru_cache(maxsize=2**10)
def _is_backup_folder(folder: str) -> bool:
    return _BACKUP_FOLDER.search(folder) is not None


@functools.lru_cache(maxsize=2**14)
def _is_blank(path: bytes, _signature: str) -> bool:
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            data = file.read(_MAX_BLANK_BYTES)
    except OSError:
        return True
    text = data.decode(detect_encoding(data), "replace")
    if path.lower().endswith(b".php") or text.lstrip().startswith("<?php"):
        text = _IDLE_PHP.sub("", text) if "<?" in text else text
    if _REFRESH_TO_PARENT.search(text):
        text = re.sub(r"(?is)<title>.*?</title>", "", _REFRESH_TO_PARENT.sub("", text))
    # Plugins also put the customary comment, bare, into an index.html.
    return _EMPTY_MARKUP.sub("", text).strip("/.").lower() in ("", "silenceisgolden")
