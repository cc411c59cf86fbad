"""Durable writes, file digests, locks, background threads, SQLite files and safe file names."""
