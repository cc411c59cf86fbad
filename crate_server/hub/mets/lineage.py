"""Joining what a snapshot and its ancestors each say once into the whole history of the package."""

from collections.abc import Sequence
from dataclasses import replace

from crate_server.hub.model import Head


def joined(heads: Sequence[Head]) -> Head:
    """The last of these heads, each the parent of the next, with the events and records of them all."""
    last = heads[-1]
    records = {record.event: record for head in heads for record in (*head.superseded, head.mods)}
    del records[last.mods.event]
    alternates = dict.fromkeys(attachment for head in heads for attachment in head.attachments if attachment.event)
    return replace(
        last,
        superseded=tuple(records.values()),
        attachments=(*alternates, *(attachment for attachment in last.attachments if not attachment.event)),
        events=tuple(event for head in heads for event in head.events),
    )
