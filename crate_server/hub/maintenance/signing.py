"""Signing a package, by hand or at each commit."""

from pathlib import Path

from crate_server.hub import layout
from crate_server.hub.package import Package
from crate_server.hub.signatures import sign_file, signatures_of, to_be_signed


def sign(package: Package, key: Path, *, only_unsigned: bool = False) -> list[str]:
    """Call under the lock. Returns the locations of the signatures, which between them cover the whole package."""
    folder = package.folder
    wanted = [
        name for name in to_be_signed(folder, package.master) if not (only_unsigned and signatures_of(folder, name))
    ]
    for location in wanted:
        if (number := layout.snapshot_number(location)) is not None:
            package.snapshot(number).check_mets()
        elif not layout.is_intact_record(folder, location):
            raise layout.DamagedPackageError(folder, f"{location} is damaged")
    return [sign_file(folder, location, key) for location in wanted]
