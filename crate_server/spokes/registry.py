"""Finding the installed formats."""

import logging
from importlib.metadata import EntryPoint, entry_points

from crate_server.config.user_files import suggestion
from crate_server.errors import UsageError
from crate_server.spokes.interface import Spoke

GROUP = "crate_server.spokes"
log = logging.getLogger(__name__)


def format_names() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


def load_spoke(name: str) -> Spoke:
    points = entry_points(group=GROUP)
    if name not in points.names:
        raise UsageError(f"There is no format {name!r}; {suggestion(name, points.names)}")
    return _load(points[name])


def _load(point: EntryPoint) -> Spoke:
    try:
        spoke = point.load()
    except Exception as error:
        raise UsageError(f"The format {point.name} cannot be loaded ({error}); reinstall its package.") from None
    if not isinstance(spoke, Spoke):
        raise UsageError(f"The format {point.name} is not a Spoke; reinstall its package.")
    return spoke


def ranked_spokes() -> dict[str, Spoke]:
    """Those that load, in the order in which recognition asks them."""
    spokes = {}
    for point in entry_points(group=GROUP):
        try:
            spokes[point.name] = _load(point)
        except UsageError as error:
            log.warning("%s", error)
    return dict(sorted(spokes.items(), key=lambda pair: (-pair[1].rank, pair[0])))
