"""Scanned pages for HathiTrust: finding them in a package, checking them, and the formats `hathitrust` and `mdl`."""
