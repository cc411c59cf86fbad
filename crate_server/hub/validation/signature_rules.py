"""The rules for signatures/."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

from crate_server.config.user_files import read_text
from crate_server.errors import UsageError
from crate_server.hub import layout
from crate_server.hub.mets.event_files import is_withdrawal
from crate_server.hub.signatures import signature_fault, signatures_of
from crate_server.hub.validation.history import SnapshotFacts
from crate_server.hub.validation.package_files import PackageFiles, drain


def check_signature_files(files: PackageFiles) -> None:
    for location in [name for name in files if name.startswith(layout.SIGNATURES) and layout.record_digest(name)]:
        drain(files.read(location))
        if not layout.is_intact_record(files.folder, location):
            files.problems.add("signature-file", location, "it does not match the digest in its name")


def read_signers(path: Path) -> str:
    """As ssh-keygen needs it, however the file was saved."""
    lines = [line.strip() for line in read_text(path).splitlines()]
    entries = [line for line in lines if line and not line.startswith("#")]
    if not entries or any(len(entry.split()) < 3 or entry.startswith(("ssh-", "ecdsa-", "-----")) for entry in entries):
        raise UsageError(f"Each line of {path} must be a name, then a public key: `archive ssh-ed25519 AAAA…`.")
    return "\n".join(entries) + "\n"


def check_signed(files: PackageFiles, snapshots: Mapping[int, SnapshotFacts], events: list[str], signers: str) -> None:
    """A snapshot is covered by its own signature, or by that of one that names it by its digest."""
    with tempfile.TemporaryDirectory() as folder:
        (allowed := Path(folder, "the list of signers")).write_text(signers, "utf-8")
        named: set[int | None] = set()
        for number in sorted(snapshots, reverse=True):
            head = snapshots[number].head
            if number not in named:
                _check_one(files, layout.mets_name(number), allowed)
            if head.commit:
                named.add(head.parent)
        for location in events:
            if is_withdrawal(location):
                _check_one(files, location, allowed)


def _check_one(files: PackageFiles, location: str, signers: Path) -> None:
    faults = []
    for signature in signatures_of(files.folder, location):
        if f"{layout.SIGNATURES}/{signature.name}" in files:
            if (fault := signature_fault(files.folder / location, signature, signers)) is None:
                return
            faults.append(f"its signature {signature.name} {fault}")
    files.problems.add("signed", location, "; ".join(faults) or "it is not signed")
