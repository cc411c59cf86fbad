"""The built-in package formats, and the metadata crosswalks that they share."""
