"""Importing a source into the hub."""
