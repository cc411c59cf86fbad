"""The zip that HathiTrust takes for a scanned volume: numbered images, OCR, meta.yml and checksum.md5."""

import zipfile

from crate_server.crate import FileContent
from crate_server.spokes.export import Export
from crate_server.spokes.formats.page_images.checks import ExportChecks
from crate_server.spokes.formats.page_images.folders import PackageFolders
from crate_server.spokes.formats.page_images.hathitrust.volumes import Volume, checked_volumes
from crate_server.spokes.formats.page_images.interface import PageImageSpoke
from crate_server.spokes.formats.page_images.meta_yml import META_YML
from crate_server.spokes.formats.page_images.writer import ObjectWriter
from crate_server.spokes.outputs import Output, ZipOutput


class HathiTrust(PageImageSpoke):
    """The `hathitrust` format. One volume is the export itself, and several are a zip each within it."""

    title = "HathiTrust volumes of page images"

    def check_and_write(self, export: Export, output: Output, checks: ExportChecks) -> None:
        zip_stem = output.zip_stem if isinstance(output, ZipOutput) else None
        volumes = checked_volumes(PackageFolders(export.snapshot, checks), zip_stem)
        checks.refuse_problems(export.name, "hathitrust")
        writer = ObjectWriter(export, output)
        if len(volumes) == 1:
            _write_volume(volumes[0], export, writer)
            if zip_stem != (identifier := volumes[0].identifier):
                checks.warn(identifier, f"HathiTrust takes these files as a zip named {identifier}.zip")
            return
        packed = export.scratch / "volume.zip"
        for volume in volumes:
            with zipfile.ZipFile(packed, "w") as archive:
                _write_volume(volume, export, ObjectWriter(export, ZipOutput(archive, volume.identifier)))
            writer.stream(f"{volume.identifier}.zip", FileContent(packed).chunks(), packed.stat().st_size)
        writer.checksum_list()


def _write_volume(volume: Volume, export: Export, writer: ObjectWriter) -> None:
    import yaml

    for entry in volume.pages:
        writer.image(entry.number + entry.page.ending, entry.page, entry.stamp)
        if entry.page.text:
            writer.text(f"{entry.number}.txt", entry.page.text)
        if entry.coordinates:
            file, ending = entry.coordinates
            writer.stream(entry.number + ending, export.snapshot.package.read(file), file.size)
    writer.data(META_YML, yaml.safe_dump(volume.meta, allow_unicode=True, sort_keys=False, width=2**20).encode())
    writer.checksum_list()


spoke = HathiTrust()
