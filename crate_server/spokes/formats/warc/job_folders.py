"""Telling a crawler's job folder from a folder that merely has a WARC among its files."""

import re
from collections.abc import Mapping
from pathlib import Path

from crate_server.spokes.formats.warc.records import ARC_START
from crate_server.spokes.sources import files_below, first_bytes

ARCHIVE_NAME = re.compile(r"\.(w?arc(\.gz)?(\.open|\.invalid)?|wacz)$", re.IGNORECASE)
_INDEX_NAME = re.compile(r"\.cdxj?(\.gz)?$", re.IGNORECASE)
_BY_PRODUCT = re.compile(
    r"\.(cdxj?|idx|log|md5|sha\d+)(\.gz|\.\d+)?$|(^|/)(readme|licen[cs]e|notes|seeds|urls|(md5|sha\d+)sums?)(\.txt|\.md)?$"
    r"|(^|/)(\.DS_Store|\._.*|desktop\.ini|Thumbs\.db|wget-log.*|nohup\.out)$",
    re.IGNORECASE,
)
_JOB_MARKERS = re.compile(
    r"(^|/)(crawler-beans\.cxml|logs/crawl\.log)$"  # Heritrix 3 and 1
    r"|(^|/)(pages/(extraP|p)ages\.jsonl|crawls/crawl-[^/]*\.yaml|warc-cdx/[^/]*)$"  # Browsertrix
    r"|^(collections/[^/]+/)?indexes/[^/]*\.cdxj?$"  # pywb
)
_OTHER_PACKAGE = re.compile(r"(^|/)(bagit\.txt|mets\.xml|0=ocfl[^/]*|dublin_core\.xml)$", re.IGNORECASE)
_HOST_FOLDER = re.compile(r"(localhost|[\w-]+(\.[\w-]+)+)([:+]\d+)?/")


def is_archive(file: Path) -> bool:
    """A WARC or ARC file, by its first bytes or, if those are damaged, by its name."""
    is_named = file.is_file() and re.search(r"\.w?arc(\.gz)?$", file.name, re.IGNORECASE) is not None
    return is_named or first_bytes(file).lstrip(b"\xef\xbb\xbf\r\n").startswith((b"WARC/", ARC_START))


def archives_in(files: Mapping[str, Path]) -> dict[str, Path]:
    """A WACZ is among them. Where every file is an archive, their names do not count."""
    if all(map(is_archive, files.values())):
        return dict(files)
    named = {name: file for name, file in files.items() if ARCHIVE_NAME.search(name)}
    # One in wget's mirror is a download that the site offered.
    return {name: file for name, file in named.items() if not _HOST_FOLDER.match(name)} if _is_by_wget(named) else named


def is_job_folder(folder: Path) -> bool:
    files = files_below(folder, skip_links=True)
    if not (archives := archives_in(files)) or any(map(_OTHER_PACKAGE.search, files)):
        return False
    others = [name for name in files if name not in archives and not _BY_PRODUCT.search(name)]
    stems = {ARCHIVE_NAME.sub("", name) for name in archives}
    is_indexed = any(
        ARCHIVE_NAME.sub("", _INDEX_NAME.sub("", name)) in stems for name in files if _INDEX_NAME.search(name)
    )
    if is_indexed or any(_JOB_MARKERS.search(name) for name in files):
        return True
    return all(_HOST_FOLDER.match(name) for name in others) if _is_by_wget(archives) else not others


def _is_by_wget(files: Mapping[str, Path]) -> bool:
    """wget writes its WARC beside a folder for each host that it mirrored."""
    return any("/" not in name and b"Wget/" in first_bytes(file) for name, file in files.items())
