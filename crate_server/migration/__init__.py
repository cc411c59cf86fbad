"""Format migration: derivatives beside their originals, each checked against its source."""
