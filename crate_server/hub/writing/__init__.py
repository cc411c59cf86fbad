"""Making a snapshot: from the lock, through staging, to the commit."""
