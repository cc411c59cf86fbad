"""Identifiers made from the names of files and folders."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from crate_server.spokes.formats.page_images.checks import ExportChecks

_MAX_LENGTH = 100


def identifier_from(name: str, checks: ExportChecks) -> str:
    """In lower case, and safe as a file's name anywhere. `+` and `=` stay, as an ARK's file name has them."""
    identifier = re.sub(r"[^a-z0-9._+=$-]+", "_", unaccented(name).lower())[:_MAX_LENGTH].strip("._-")
    if not identifier:
        checks.problem(name, "an identifier needs Latin letters or digits; rename it")
    elif identifier != name.lower():
        checks.warn(f"{name} ({identifier})", "the name was changed to make an identifier")
    return identifier


def unaccented(text: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))


def check_unique(claims: Iterable[tuple[str, str]], checks: ExportChecks) -> None:
    """Each claim is an identifier, and the name of what has it."""
    owners = defaultdict(list)
    for identifier, name in claims:
        owners[identifier].append(name)
    for identifier, names in owners.items():
        if identifier and len(names) > 1:
            for name in names:
                checks.problem(name, f"duplicate identifier {identifier}")
