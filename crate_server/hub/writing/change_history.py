"""The description in which a derivative's CRATE says how it was made, and its part in the technical record."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace

from lxml import etree

from crate_server.crate import Description
from crate_server.crate.times import parse_time
from crate_server.crate.xml_stream import parse_small
from crate_server.hub.mets.embedding import drop_ids, tidy_xml
from crate_server.hub.mets.profile import MIX
from crate_server.hub.model import OUR_SOFTWARE, Findings, Migration, StoredFile, TechnicalRecord

LABEL = "migration"


def migration_description(original: StoredFile, migration: Migration, change_history: str | None) -> Description:
    """`change_history` is a MIX ChangeHistory. It is kept here so that a later analysis finds it again."""
    source = {"path": original.path, "identifier": original.identifier, "sha256": original.sha256}
    facts = {"original": source, **asdict(migration), "change_history": change_history}
    facts |= {"software": dict(migration.software), "settings": dict(migration.settings)}
    data = json.dumps(facts, indent=1).encode()
    return Description(LABEL, "built in", OUR_SOFTWARE, data, date=parse_time(migration.time))


def with_change_history(findings: Findings, descriptions: Sequence[Description]) -> Findings:
    """A derivative's findings, with its ChangeHistory at the end of its MIX."""
    record = findings.technical or TechnicalRecord("MIX", f'<mix xmlns="{MIX}"/>', LABEL)
    if record.kind != "MIX" or (history := _history(descriptions)) is None:
        return findings
    mix = parse_small(record.xml.encode())
    drop_ids(history)
    mix.append(history)
    return replace(findings, technical=replace(record, xml=tidy_xml(mix)))


def _history(descriptions: Sequence[Description]) -> etree._Element | None:
    for description in descriptions:
        if description.label == LABEL:
            with suppress(ValueError, LookupError, TypeError, AttributeError):  # Its CRATE may come from anywhere.
                history = parse_small(json.loads(description.text)["change_history"].encode())
                return history if history.tag == f"{{{MIX}}}ChangeHistory" else None
    return None
