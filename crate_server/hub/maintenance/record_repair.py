"""Restoring a package's events and signatures, whose digests are in their names."""

import logging

from crate_server.hub import layout
from crate_server.hub.ledger import Ledger
from crate_server.hub.maintenance.adoption import free_record_location
from crate_server.hub.maintenance.copies import MAX_UNLISTED, Copy, LocalCopy
from crate_server.hub.maintenance.restorer import Restorer
from crate_server.hub.mets import event_files
from crate_server.hub.validation import Problem

log = logging.getLogger(__name__)


class RecordRepair:
    """`unapplied` are the withdrawals of a copy that would destroy a file of the hub."""

    def __init__(self, restorer: Restorer, ledger: Ledger) -> None:
        self._restorer = restorer
        self._folder = restorer.folder
        self._ledger = ledger
        self._damaged_withdrawals: list[tuple[Copy, str]] = []
        self.unapplied: list[Problem] = []

    def restore_known(self, *, has_all_snapshots: bool) -> None:
        """Those that are damaged, and those that the ledger has and the package lacks."""
        held = layout.records_in(self._folder)
        wanted = [location for location in held if not layout.is_intact_record(self._folder, location)]
        wanted += self._ledger.lost_records(self._folder)
        offers = [(copy, copy.records()) for copy in self._restorer.copies]
        if has_all_snapshots:  # Otherwise the locations that a withdrawal destroyed may yet be given to other files.
            spares = {f"{layout.EVENTS}/{path.name}": path for path in self._ledger.spare_withdrawals()}
            known = set(map(layout.record_key, (*held, *wanted)))
            wanted += [location for location in spares if layout.record_key(location) not in known]
            offers.append((LocalCopy("the hub's spare", spares), list(spares)))
        for location in wanted:
            key = layout.record_key(location)
            for copy, name in ((copy, name) for copy, names in offers for name in names):
                if layout.record_key(name) == key and self._fetch(copy, name, location):
                    self._restorer.put_in_place(location, copy.label)
                    break

    def take_further(self, copy: Copy) -> None:
        """Those that only this copy of the same history has."""
        known = layout.record_keys_in(self._folder)
        for name in (name for name in copy.records() if layout.record_key(name) not in known):
            location = free_record_location(self._folder, name)
            if not self._fetch(copy, name, location):
                log.warning("%s is damaged in %s.", name, copy.label)
                self._damaged_withdrawals += [(copy, name)] if event_files.is_withdrawal(name) else []
            elif not self._would_destroy(location):
                self._restorer.put_in_place(location, copy.label)

    def keep_damaged_withdrawals(self) -> None:
        """A package that is restored from a copy must not go on as if they had never been made."""
        for copy, name in self._damaged_withdrawals:
            self._fetch(copy, name, name)
            self._restorer.put_in_place(name, copy.label)

    def _fetch(self, copy: Copy, name: str, location: str) -> bool:
        return layout.has_named_digest(self._restorer.fetch(copy, name, location, MAX_UNLISTED))

    def _would_destroy(self, location: str) -> bool:
        """Nothing that comes from outside destroys a file of the hub unasked."""
        if not event_files.is_withdrawal(location):
            return False
        event = event_files.read_event(self._restorer.spooled(location))
        if not any(layout.resolve(self._folder, name).exists() for name in event.linked("URL")):
            return False
        paths = ", ".join(event.linked("PATH"))
        message = f"the copy has withdrawn {paths}, which this hub still holds; withdraw it, then repair again"
        self.unapplied.append(Problem("withdrawal", location, message))
        return True
