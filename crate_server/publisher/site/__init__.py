"""Which of a site's files are public, and the catalog that dates their changes."""
