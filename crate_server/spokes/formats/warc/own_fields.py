"""What our own WARC exports say beyond the standard."""

CRATE_ALIAS = "Crate-Alias"
"""Marks a record that is there only so that a folder's address replays its index page."""
FILE_COUNT = "crate-server-files"
ALL_VERSIONS = "crate-server-all-versions"
"""In the warcinfo record of an export that is a history, and not one snapshot."""
MODS_TYPE = "application/mods+xml"
