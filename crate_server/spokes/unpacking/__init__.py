"""Unpacking zip, tar and 7z archives, all under the same rules and limits."""
