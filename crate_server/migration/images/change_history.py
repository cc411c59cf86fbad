"""A derivative's change history in MIX 2.0."""

from collections.abc import Iterable

from crate_server.crate.times import timestamp
from crate_server.crate.xml_text import element
from crate_server.hub import profile
from crate_server.migration.conversion import Original


def change_history(original: Original, software: Iterable[tuple[str, str]], actions: Iterable[str]) -> str:
    """In ASCII, with character references, since a TIFF's text can hold nothing else."""
    parts = [
        element("mix:dateTimeProcessed", timestamp()),
        element("mix:sourceData", f"{original.name} ({original.identifier})"),
        element("mix:processingAgency", original.agency),
        element("mix:processingRationale", "Format migration for preservation"),
    ]
    for name, version in software:
        names = element("mix:processingSoftwareName", name) + element("mix:processingSoftwareVersion", version)
        parts.append(f"<mix:ProcessingSoftware>{names}</mix:ProcessingSoftware>")
    parts += [element("mix:processingActions", action) for action in actions]
    processing = f"<mix:ImageProcessing>{''.join(parts)}</mix:ImageProcessing>"
    history = f'<mix:ChangeHistory xmlns:mix="{profile.MIX}">{processing}</mix:ChangeHistory>'
    return history.encode("ascii", "xmlcharrefreplace").decode()
