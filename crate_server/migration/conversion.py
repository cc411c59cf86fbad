"""What a rule's converter is given, and what it gives back."""

from dataclasses import dataclass
from pathlib import Path

from crate_server.errors import CrateServerError


class ConversionError(CrateServerError):
    """One file cannot be converted exactly, or its result failed a check. The message is a clause with the reason."""


@dataclass(frozen=True)
class Original:
    """A stored file, which must not be changed, and what may be written into its derivative."""

    file: Path
    name: str
    """Its path as people read it."""
    media_type: str
    identifier: str
    package: str
    title: str | None = None
    creators: tuple[str, ...] = ()
    rights: str | None = None
    agency: str | None = None
    """Who carries out the migration."""


@dataclass(frozen=True)
class Converted:
    """A derivative in the converter's folder. With no `checks` it is unchecked."""

    file: Path
    media_type: str
    extension: str
    """With its dot."""
    software: tuple[tuple[str, str], ...]
    """The name and version of each program or library that made or checked it."""
    settings: tuple[tuple[str, str], ...]
    checks: tuple[str, ...]
    """A sentence for each check that it passed."""
    notes: tuple[str, ...] = ()
    """A sentence for each thing that is represented otherwise than in the original, or was not carried over."""
    change_history: str | None = None
    """A MIX 2.0 ChangeHistory element that declares its namespace, for the technical record."""
