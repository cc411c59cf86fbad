"""The process that runs the tools, and its client."""
