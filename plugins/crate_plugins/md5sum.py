"""The MD5 digest, built in."""

from crate_plugins.digests import digest_plugin

plugin = digest_plugin("md5")
