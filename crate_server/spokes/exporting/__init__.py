"""Exporting a package from the hub."""
