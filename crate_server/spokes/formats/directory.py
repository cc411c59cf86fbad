"""The site's files and nothing else."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path

from crate_server.config.sizes import counted
from crate_server.crate.times import parse_time
from crate_server.hub import layout, profile
from crate_server.spokes.export import Export, site_names
from crate_server.spokes.formats.manifests import ManifestFindings, check_manifests
from crate_server.spokes.interface import Spoke
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item
from crate_server.spokes.outputs import Output
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import files_below, first_bytes
from crate_server.storage.safe_names import open_destination, plan_names, warn_if_renamed
from crate_server.webcontent.paths import path_of_name


class Directory(Spoke):
    """The `directory` format."""

    title = "The site's files"
    rank = -100
    carries_package = False

    def recognises(self, source: Path) -> bool:
        """Only a package's own folder is claimed; any other is imported this way when no format claims it."""
        return (source / layout.MASTER).is_file()

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        files = files_below(source) if source.is_dir() else {source.name: source}
        if not files:
            raise InvalidSourceError("it holds no file")
        # A package's own folder is validated as a whole when it is received.
        is_plain = source.is_dir() and not _is_package(files)
        findings = check_manifests(source, files) if is_plain else ManifestFindings()
        if findings.damage and not scratch.is_format_named:
            others = len(findings.damage) - 1
            more = f" (and {counted(others, 'more fault')})" if others else ""
            raise InvalidSourceError(
                f"{findings.damage[0]}{more}; pass --format directory to import the files as they are"
            )
        incoming = {path_of_name(name): _dated(file) for name, file in files.items()}
        yield Item(None, incoming, warnings=findings.sentences())

    def write(self, export: Export, output: Output) -> None:
        snapshot = export.snapshot
        # An archive's names are text, while a folder takes any bytes but may not tell upper case from lower.
        names = (
            site_names(snapshot)
            if output.zip_stem
            else plan_names(snapshot.site_paths(), open_destination(export.scratch))
        )
        for file in snapshot.site_files():
            warn_if_renamed(file.path, names[file.path])
            modified = parse_time(file.modified) if file.modified else None
            output.write(names[file.path], snapshot.package.read(file), file.size, modified)
            export.advance()


def _is_package(files: Mapping[str, Path]) -> bool:
    return layout.MASTER in files and profile.MASTER_PROFILE.encode() in first_bytes(files[layout.MASTER])


def _dated(file: Path) -> IncomingFile:
    return IncomingFile(file, modified=datetime.fromtimestamp(file.stat().st_mtime, UTC))


spoke = Directory()
