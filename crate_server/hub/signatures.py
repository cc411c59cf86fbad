"""Detached OpenSSH signatures over a package's snapshots and withdrawals, made and checked by ssh-keygen."""

import hashlib
import subprocess
from collections.abc import Iterator
from pathlib import Path

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import layout
from crate_server.hub.mets.event_files import WITHDRAWAL, event_paths
from crate_server.hub.model import Master
from crate_server.storage import durable

NAMESPACE = "crate"
TIME_LIMIT = 300
"""Seconds, enough to type a passphrase or to hash a large METS."""


def subject_of(location: str) -> str:
    """What the name of a signature over this file starts with. An event's number differs between copies."""
    digest = layout.record_digest(location)
    return f"event-{digest}" if digest else location.removesuffix(".xml")


def signatures_of(folder: Path, location: str) -> list[Path]:
    return sorted((folder / layout.SIGNATURES).glob(f"{subject_of(location)}-{'?' * layout.SHORT_DIGEST}.sig"))


def to_be_signed(folder: Path, master: Master) -> Iterator[str]:
    """Each METS that no later one names by its digest, and each withdrawal, since that excuses missing files."""
    named = {summary.parent for summary in master.snapshots if summary.format > 1}
    yield from (summary.mets.location for summary in master.snapshots if summary.number not in named)
    yield from (f"{layout.EVENTS}/{path.name}" for path in event_paths(folder, WITHDRAWAL))


def sign_file(folder: Path, location: str, key: Path) -> str:
    """Returns the signature's location."""
    signature = signature_over(folder / location, key)
    digest = hashlib.sha256(signature).hexdigest()[: layout.SHORT_DIGEST]
    name = f"{layout.SIGNATURES}/{subject_of(location)}-{digest}.sig"
    (folder / layout.SIGNATURES).mkdir(exist_ok=True)
    durable.replace_file(folder / name, [signature])
    return name


def signature_over(path: Path, key: Path) -> bytes:
    if not key.is_file():
        raise UsageError(f"There is no key {key}; make one with `ssh-keygen -t ed25519 -f {key.name}`.")
    # From standard input, because given a file's name it keeps an old signature and still succeeds.
    result = _ssh_keygen(path, "sign", "-n", NAMESPACE, "-f", key.absolute())
    if result.returncode or not result.stdout.startswith(b"-----BEGIN SSH SIGNATURE-----"):
        raise CrateServerError(f"Cannot sign with {key}: {_complaint(result)}.")
    return result.stdout


def signature_fault(path: Path, signature: Path, signers: Path) -> str | None:
    """Why this is no signature over the file by one of the signers, as a clause."""
    common = ("-f", signers.absolute(), "-s", signature)
    found = _ssh_keygen(signature, "find-principals", *common)
    if found.returncode or not (principals := found.stdout.decode(errors="replace").splitlines()):
        return f"is not by a key that {signers.name} allows today"
    result = _ssh_keygen(path, "verify", "-n", NAMESPACE, "-I", principals[0], *common)
    return f"does not verify ({_complaint(result)})" if result.returncode else None


def _ssh_keygen(data: Path, action: str, *arguments: object) -> subprocess.CompletedProcess[bytes]:
    command = ["ssh-keygen", "-Y", action, *map(str, arguments)]
    with data.open("rb") as file:
        try:
            return subprocess.run(command, stdin=file, capture_output=True, timeout=TIME_LIMIT, check=False)
        except FileNotFoundError:
            raise UsageError("Signatures need ssh-keygen; install OpenSSH's client (Debian: openssh-client).") from None
        except subprocess.TimeoutExpired:
            raise CrateServerError(f"ssh-keygen did not finish within {TIME_LIMIT} seconds.") from None


def _complaint(result: subprocess.CompletedProcess[bytes]) -> str:
    lines = result.stderr.decode(errors="replace").strip().splitlines()
    return " ".join(line.strip("@ .") for line in lines[-2:])[:300] or f"ssh-keygen ended with {result.returncode}"
