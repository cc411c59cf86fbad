"""What is derived from the METS for quick look-ups: files, links and differences."""
