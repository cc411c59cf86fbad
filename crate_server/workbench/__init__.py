"""The archivist's web pages, served by `crate hub serve`."""
