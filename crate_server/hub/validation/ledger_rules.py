"""Holding a package in a hub against what the hub's work folder remembers of it."""

from pathlib import Path

from crate_server.hub.layout import MASTER, mets_name
from crate_server.hub.ledger import Ledger
from crate_server.hub.model import Master
from crate_server.hub.validation.result import Problems


def check_ledger(ledger: Ledger, folder: Path, master: Master | None, problems: Problems) -> None:
    for number in ledger.lost_snapshots(master) if master else ():
        problems.add("rolled-back", MASTER, f"it does not list the {mets_name(number)} that this hub committed")
    for location in ledger.lost_records(folder):
        problems.add("lost-record", location, "the hub had it, and it is gone")
