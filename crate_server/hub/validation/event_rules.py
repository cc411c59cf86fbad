"""The rules for events/."""

import re

from crate_server.errors import CrateServerError
from crate_server.hub.layout import EVENTS
from crate_server.hub.mets.event_files import NAME, WITHDRAWAL, read_event, withdrawn_by
from crate_server.hub.validation.document import UNREADABLE
from crate_server.hub.validation.package_files import PackageFiles, drain
from crate_server.hub.validation.sections import EVENT_TYPES

_NAME = re.compile(f"{EVENTS}/{NAME.pattern}", re.ASCII)


def check_events(package_files: PackageFiles) -> list[str]:
    """Also tells `package_files` what was withdrawn. Returns the locations of the readable event files."""
    problems = package_files.problems
    expected = 0
    readable = []
    withdrawals = []
    for name in sorted(filter(None, map(_NAME.fullmatch, package_files)), key=lambda name: name[0]):
        location = name[0]
        number = int(name[1])
        if number > expected:
            problems.add("event-sequence", f"{EVENTS}/{expected:06}-*", f"it is missing, and the next is {location}")
        # Two exports at once can take one number, and the next is then skipped.
        expected = max(expected, number) + 1
        drain(package_files.read(location))
        try:
            event = read_event(package_files.folder / location)
        except (CrateServerError, OSError, *UNREADABLE):
            problems.add("event-file", location, "it does not match the digest in its name, or holds no event")
            continue
        readable.append(location)
        if event.type.lower() != name[2]:
            problems.add("event-file", location, f"it holds a {event.type!r} event, which its name does not say")
        elif event.type not in EVENT_TYPES:
            problems.add("event-type", location, f"it holds an event of the type {event.type!r}")
        elif event.type == WITHDRAWAL:
            withdrawals.append(event)
    package_files.withdrawn = withdrawn_by(withdrawals)
    return readable
