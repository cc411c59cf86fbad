"""The rules for events/."""

import hashlib
import re

from crate_server.errors import CrateServerError
from crate_server.hub.layout import EVENTS, SHORT_DIGEST
from crate_server.hub.mets.event_files import NAME, WITHDRAWAL, previous_digests, read_event, withdrawn_by
from crate_server.hub.mets.profile import EVENT_TYPES
from crate_server.hub.validation.document import UNREADABLE
from crate_server.hub.validation.package_files import PackageFiles

_NAME = re.compile(f"{EVENTS}/{NAME.pattern}", re.ASCII)


class EventFiles:
    """The files in events/ that were found so far, by the start of their digests. `readable` has their locations."""

    def __init__(self, package_files: PackageFiles) -> None:
        self._package_files = package_files
        self.digests: dict[str, str | None] = {}
        """The whole digest, or None for a damaged file."""
        self.readable: list[str] = []

    def check_named(self, digest: str, referrer: str) -> None:
        short = digest[:SHORT_DIGEST]
        if short not in self.digests or not (self.digests[short] or digest).startswith(digest):
            message = f"it comes after the event with the digest {short}, which is not before it in {EVENTS}/"
            self._package_files.problems.add("event-chain", referrer, message)


def check_events(package_files: PackageFiles) -> EventFiles:
    """Also tells `package_files` what was withdrawn."""
    problems = package_files.problems
    expected = 0
    found = EventFiles(package_files)
    withdrawals = []
    for name in sorted(filter(None, map(_NAME.fullmatch, package_files)), key=lambda name: name[0]):
        location = name[0]
        number = int(name[1])
        if number > expected:
            problems.add("event-sequence", f"{EVENTS}/{expected:06}-*", f"it is missing, and the next is {location}")
        # Two exports at once can take one number, and the next is then skipped.
        expected = max(expected, number) + 1
        digest = hashlib.sha256()
        for block in package_files.read(location):
            digest.update(block)
        short = location.removesuffix(".xml")[-SHORT_DIGEST:]
        try:
            event = read_event(package_files.folder / location)
            previous = previous_digests(package_files.folder / location)
        except (CrateServerError, OSError, *UNREADABLE):
            problems.add("event-file", location, "it does not match the digest in its name, or holds no event")
            found.digests[short] = None
            continue
        for earlier in previous:
            found.check_named(earlier, location)
        found.digests[short] = digest.hexdigest()
        found.readable.append(location)
        if event.type.lower() != name[2]:
            problems.add("event-file", location, f"it holds a {event.type!r} event, which its name does not say")
        elif event.type not in EVENT_TYPES:
            problems.add("event-type", location, f"it holds an event of the type {event.type!r}")
        elif event.type == WITHDRAWAL:
            withdrawals.append(event)
    package_files.withdrawn = withdrawn_by(withdrawals)
    return found
