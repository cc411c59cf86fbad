"""A site's history as dated captures: what web archives hold, and what a package remembers of them."""

from crate_server.spokes.captures.table import CaptureTable as CaptureTable
