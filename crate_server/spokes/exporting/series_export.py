"""Exporting a series: as one object, or as a folder or an archive of one object for each document."""

import logging
import shutil
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from crate_server.appraisal.applying import unapplied_warnings
from crate_server.config.progress import Progress
from crate_server.errors import CrateServerError
from crate_server.hub import Event, Hub, Link, extract_part
from crate_server.spokes.exporting.destination import export_destination
from crate_server.spokes.exporting.plan import Exported, ExportedObject, ExportPlan, exporting
from crate_server.spokes.exporting.series import SeriesDivision, SeriesObject
from crate_server.spokes.formats.page_images.checks import UnfitPackageError
from crate_server.spokes.interface import Spoke
from crate_server.spokes.outputs import Output
from crate_server.spokes.registry import load_spoke

MAX_LINKED = 10_000
"""Objects in one event, which must stay small enough to read."""
log = logging.getLogger(__name__)


def object_plan(hub: Hub, division: SeriesDivision, one: SeriesObject, format: str, scratch: Path) -> ExportPlan:
    """It lasts as long as `scratch`, a folder that is not there yet."""
    scratch.mkdir()
    snapshot = extract_part(one.part, scratch).current
    plan = ExportPlan(hub, snapshot, format, is_alone=True)
    plan.source = division.snapshot.package
    plan.source_policy = division.policy
    return plan


def export_series(
    hub: Hub,
    division: SeriesDivision,
    destination: Path | str,
    format: str,
    *,
    allow_restricted: bool,
    force: bool,
    progress: Progress | None,
) -> Exported:
    spoke = load_spoke(format)
    snapshot = division.snapshot
    package = snapshot.package
    warnings = [
        *division.restrictions.check_format(spoke, format, allow_restricted),
        *division.inherited_warnings(spoke),
        *unapplied_warnings(hub, snapshot),
    ]
    package.check_known()
    written = []
    ending = None if division.is_divided else spoke.ending
    name = package.name if division.is_divided else division.objects[0].part.name
    with export_destination(hub, package, destination, force=force) as place:
        with place.output(name, ending) as output:
            for number, one in enumerate(division.objects, 1):
                plan = object_plan(hub, division, one, format, work := place.scratch / "object")
                plan.warnings += plan.restrictions.check_format(plan.spoke, format, allow_restricted)
                own = _ObjectOutput(output, spoke, one.part.name) if division.is_divided else output
                try:
                    with exporting(plan, work, None if division.is_divided else progress) as export:
                        spoke.write(export, own)
                except UnfitPackageError as error:
                    if division.is_divided:
                        raise CrateServerError(f"{one.label}: {error} Try --objects one.") from None
                    raise
                warnings += export.report.warnings
                files = export.report.files or len(plan.snapshot.site_paths())
                written.append(ExportedObject(one.part.name, one.part.objid, one.path, files))
                shutil.rmtree(work)
                if progress and division.is_divided:
                    progress(number, len(division.objects))
        plan.check_still_allowed()
        place.put_in_place()
    _record(division, format, tuple(warnings))
    result = Exported(package.name, snapshot.number, format, Path(destination), sum(one.files for one in written))
    restricted = len(division.restrictions.files)
    return replace(
        result, restricted=restricted, warnings=tuple(warnings), series=division.name, objects=tuple(written)
    )


def _record(division: SeriesDivision, format: str, warnings: tuple[str, ...]) -> None:
    snapshot = division.snapshot
    manner = "one object for each document" if division.is_divided else "one object"
    detail = f"Exported the series {division.name} of snapshot {snapshot.number} as {format}, {manner}."
    try:
        for start in range(0, len(division.objects), MAX_LINKED):
            links = [Link("URN", snapshot.summary.event, "source"), Link("LOCAL", division.name, "series")]
            for one in division.objects[start : start + MAX_LINKED]:
                links.append(Link("URN", one.part.objid, "outcome"))
                links += () if one.path is None else [Link("PATH", one.path, "source")]
            outcome = "warning" if warnings else "success"
            snapshot.package.record(Event("DISSEMINATION", detail, outcome, warnings, tuple(links)))
    except OSError as error:
        log.warning("The export is whole, but the hub could not record it (%s).", error.strerror)


class _ObjectOutput(Output):
    """One object's place among others: a file or a folder of its name, which in an archive lies in one top folder."""

    def __init__(self, output: Output, spoke: Spoke, name: str) -> None:
        self._output = output
        top = f"{output.zip_stem}/" if output.zip_stem else ""
        self._prefix = top if spoke.ending else f"{top}{name}/"
        self._own_folder = spoke.item_folder
        # The others put their files below the stem, or have names that suit a folder and an archive alike.
        self.zip_stem = None if spoke.carries_package else output.zip_stem

    def write(
        self, name: str, chunks: Iterable[bytes], size: int | None = None, modified: datetime | None = None
    ) -> None:
        self._output.write(self._prefix + name.removeprefix(self._own_folder), chunks, size, modified)

    def add_folder(self, name: str) -> None:
        self._output.add_folder(self._prefix + name.removeprefix(self._own_folder))
