"""Durable writes, locks, background threads, SQLite files and safe file names."""
