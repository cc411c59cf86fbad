"""The stock converters for images. They need the extra `[migrate]`."""
