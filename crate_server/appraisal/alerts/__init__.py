"""What is new in a package since its baseline, and acknowledging it."""
