"""Giving an update the files of a run that waited. They pass the same intake as when they were fetched."""

import os
from dataclasses import replace

from crate_server.crate import read_crate
from crate_server.crate.spool import SpooledContent
from crate_server.hub.model import Provenance
from crate_server.hub.package import Package
from crate_server.hub.writing.review import Review, WaitingFile
from crate_server.hub.writing.set_aside import link_or_copy
from crate_server.hub.writing.update import Update


def conflict(review: Review, package: Package | None) -> str | None:
    """Why the run cannot be accepted: the package's files are no longer those that it compared the site with."""
    snapshot = package.current if package else None
    while (
        snapshot and snapshot.parent and snapshot.summary.event != review.basis and not snapshot.summary.has_other_files
    ):
        snapshot = snapshot.parent
    if (snapshot.summary.event if snapshot else None) == review.basis:
        return None
    return f"The files of {review.name} have changed since the run that waits; discard it, and run it again."


def take_package_parts(update: Update, review: Review) -> None:
    for edit in review.edits:
        update.describe(edit)
    for name, media_type, stored in review.attachments:
        update.attach(name, review.intact(stored), media_type)


def take_file(update: Update, review: Review, waiting: WaitingFile) -> None:
    """The review keeps its own copy, so that an acceptance that fails can be repeated."""
    if (file := waiting.file) is None:
        update.remove(waiting.path)
        return
    with review.intact(file.crate).open("rb") as stream:
        crate = read_crate(stream, update.spool_dir)
    assert crate.resource is not None
    spooled = update.spool_dir / f"reviewed-{os.urandom(12).hex()}"
    link_or_copy(review.intact(file.content), spooled)
    first, *others = crate.resource.expressions
    resource = replace(crate.resource, expressions=(replace(first, content=SpooledContent(spooled)), *others))
    update.add(replace(crate, resource=resource), provenance=Provenance(file.captured, file.content_type))
