"""Moving packages between the hub and the formats that archives run."""

from crate_server.spokes.custody import Difference
from crate_server.spokes.exporting import Exported, export_package
from crate_server.spokes.importing import import_source
from crate_server.spokes.ingest import Imported
from crate_server.spokes.interface import Arrival, InvalidSourceError, Item, Record, Spoke
from crate_server.spokes.outgoing import Export
from crate_server.spokes.outputs import Output
from crate_server.spokes.scratch import Scratch

__all__ = [
    "Arrival",
    "Difference",
    "Export",
    "Exported",
    "Imported",
    "InvalidSourceError",
    "Item",
    "Output",
    "Record",
    "Scratch",
    "Spoke",
    "export_package",
    "import_source",
]
