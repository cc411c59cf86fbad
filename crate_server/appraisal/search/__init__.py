"""Full-text search: one derived FTS5 index for each package. `searching.py` asks, and `indexing.py` updates."""
