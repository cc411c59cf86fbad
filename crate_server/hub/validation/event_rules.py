"""The rules for events/."""

import hashlib
import re
from contextlib import suppress

from crate_server.errors import CrateServerError
from crate_server.hub.layout import EVENTS, SHORT_DIGEST
from crate_server.hub.mets.event_files import LOST, NAME, REPAIR, WITHDRAWAL, previous_digests, read_event, withdrawn_by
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
        self.missing: list[str] = []
        """The number or the start of the digest of each that is missing, unless its loss was accepted."""
        self._accepted: set[str] = set()
        for name in filter(None, map(_NAME.fullmatch, package_files)):
            with suppress(CrateServerError, OSError, *UNREADABLE):
                links = read_event(package_files.folder / name[0]).links if name[2] == REPAIR.lower() else ()
                self._accepted |= {link.value for link in links if link.role == LOST}

    def check_gap(self, first: int, location: str) -> None:
        if (number := f"{first:06}") not in self._accepted:
            self.missing.append(number)
            message = f"it is missing, and the next is {location}"
            self._package_files.problems.add("event-sequence", f"{EVENTS}/{number}-*", message)

    def check_named(self, digest: str, referrer: str) -> None:
        short = digest[:SHORT_DIGEST]
        is_there = short in self.digests and (self.digests[short] or digest).startswith(digest)
        if not is_there and short not in self._accepted:
            self.missing.append(short)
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
            found.check_gap(expected, location)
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
