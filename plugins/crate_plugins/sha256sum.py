"""The SHA-256 digest, built in."""

from crate_plugins.digests import digest_plugin

plugin = digest_plugin("sha256")
