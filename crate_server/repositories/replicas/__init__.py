"""Second copies of a hub's packages, in a folder or on S3."""
