"""Serving a snapshot as the site that it was, in a sandbox."""
