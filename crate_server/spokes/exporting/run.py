"""Exporting a package or one of its series."""

from pathlib import Path

from crate_server.config.progress import Progress
from crate_server.errors import UsageError
from crate_server.hub import Hub
from crate_server.spokes.exporting.plan import Exported, ExportPlan
from crate_server.spokes.exporting.series import SeriesDivision, check_series_options
from crate_server.spokes.exporting.series_export import export_series


def export_package(
    hub: Hub,
    name: str,
    destination: Path | str,
    format: str,
    *,
    current_only: bool = False,
    snapshot: int | None = None,
    all_versions: bool = False,
    allow_restricted: bool = False,
    force: bool = False,
    progress: Progress | None = None,
    series: str | None = None,
    objects: str | None = None,
) -> Exported:
    """Write a snapshot, by default the current one, in a format. A destination named as a zip or a tar is one.

    Raises RestrictedError if the format cannot keep restricted files closed, unless `allow_restricted` is set.
    With `series`, only that is written: as "one" object or one for "each" document, by default as the series says.
    """
    check_series_options(series, objects)
    is_alone = current_only or snapshot is not None
    if all_versions and is_alone:
        raise UsageError("--all-versions cannot be combined with --snapshot or --current-only; give one of them.")
    if all_versions and series is not None:
        raise UsageError("A series leaves without earlier versions; give --series or --all-versions, not both.")
    chosen = hub.package(name).snapshot(snapshot)
    if series is not None:
        division = SeriesDivision(chosen, series, objects)
        return export_series(
            hub, division, destination, format, allow_restricted=allow_restricted, force=force, progress=progress
        )
    plan = ExportPlan(hub, chosen, format, is_alone=is_alone, all_versions=all_versions)
    plan.warnings += plan.restrictions.check_format(plan.spoke, format, allow_restricted)
    return plan.write(destination, force=force, progress=progress)
