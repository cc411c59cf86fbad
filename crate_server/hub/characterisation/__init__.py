"""Concluding what a file is: its format, its validity, its technical metadata, and who disagrees."""

from crate_server.hub.characterisation.characteriser import Characteriser

__all__ = ["Characteriser"]
