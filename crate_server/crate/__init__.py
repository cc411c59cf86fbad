"""The CRATE format: its model, and a writer and a reader that stream."""

from crate_server.crate.model import (
    MEDIA_TYPE,
    METADATA_PREFIX,
    NAMESPACE,
    BytesContent,
    Content,
    Crate,
    CrateError,
    Description,
    Expression,
    FileContent,
    Reference,
    Resource,
)
from crate_server.crate.reader import iter_crates, read_crate
from crate_server.crate.writer import write_crate

__all__ = [
    "MEDIA_TYPE",
    "METADATA_PREFIX",
    "NAMESPACE",
    "BytesContent",
    "Content",
    "Crate",
    "CrateError",
    "Description",
    "Expression",
    "FileContent",
    "Reference",
    "Resource",
    "iter_crates",
    "read_crate",
    "write_crate",
]
