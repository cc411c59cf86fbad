"""What the two formats have in common as spokes."""

from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path

from crate_server.spokes.export import Export
from crate_server.spokes.formats.page_images.checks import ExportChecks
from crate_server.spokes.interface import Spoke
from crate_server.spokes.model import InvalidSourceError, Item
from crate_server.spokes.outputs import Output
from crate_server.spokes.scratch import Scratch


class PageImageSpoke(Spoke):
    """A format for scanned pages, which is checked as a whole before it is written, and is never read."""

    carries_package = False

    def recognises(self, source: Path) -> bool:
        return False

    def read(self, source: Path, scratch: Scratch) -> Iterable[Item]:
        raise InvalidSourceError("that format is only exported; leave out --format to import the files as they are")

    def write(self, export: Export, output: Output) -> None:
        checks = ExportChecks()
        self.check_and_write(export, output, checks)
        export.report.warnings = checks.warnings()
        export.report.files = checks.used_files

    @abstractmethod
    def check_and_write(self, export: Export, output: Output, checks: ExportChecks) -> None:
        """Calls `checks.refuse_problems` before the first file is written."""
