"""The `crate hub` commands."""
