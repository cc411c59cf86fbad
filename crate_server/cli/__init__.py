"""The `crate` command: thin commands over the API."""
