"""Moving packages between the hub and the formats that archives run."""

from crate_server.spokes.export import Export
from crate_server.spokes.exporting.plan import Exported
from crate_server.spokes.exporting.restrictions import RestrictedError
from crate_server.spokes.exporting.run import export_package
from crate_server.spokes.importing.custody import Difference
from crate_server.spokes.importing.ingest import Imported
from crate_server.spokes.importing.run import import_source
from crate_server.spokes.interface import Spoke
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record
from crate_server.spokes.outputs import Output
from crate_server.spokes.scratch import Scratch

Arrival = IncomingFile
"""Its earlier public name."""

__all__ = [
    "Arrival",
    "Difference",
    "Export",
    "Exported",
    "Imported",
    "IncomingFile",
    "InvalidSourceError",
    "Item",
    "Output",
    "Record",
    "RestrictedError",
    "Scratch",
    "Spoke",
    "export_package",
    "import_source",
]
