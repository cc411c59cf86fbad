"""Writing and reading the METS and PREMIS of a package."""
