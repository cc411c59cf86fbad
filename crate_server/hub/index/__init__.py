"""A cache of the METS for quick look-ups: files, links and differences."""
