"""The names in a checkout, where derivatives may take the place of their originals."""

import logging
import posixpath
from collections import Counter
from collections.abc import Iterable

from crate_server.config.terminal import printable
from crate_server.hub.model import StoredFile, derivative_extension
from crate_server.storage.safe_names import (
    NamePlanner,
    fold_case_and_form,
    plan_names,
    wanted_segments,
    warn_if_renamed,
)
from crate_server.webcontent.paths import display_path, path_of_name

log = logging.getLogger(__name__)


def checkout_names(
    site_paths: Iterable[str], derivatives: Iterable[StoredFile], planner: NamePlanner
) -> dict[str, str]:
    """The name of each file to write, by its path. A file of the site never gives up its name to a derivative."""
    originals = {file.path: file.derived_from.path for file in derivatives if file.derived_from}
    replaced = set(originals.values())
    kept = [path for path in site_paths if path not in replaced]
    for original in sorted(replaced):
        planner.reserve_folder(original)
    names = plan_names(kept, planner)
    for path, name in names.items():
        warn_if_renamed(path, name)
    wanted = {path: _stem(original) + derivative_extension(path) for path, original in originals.items()}
    claims = Counter(map(fold_case_and_form, (*names.values(), *wanted.values())))
    for path, original in originals.items():
        is_free = claims[fold_case_and_form(wanted[path])] == 1
        names[path] = planner.assign(
            path_of_name(wanted[path] if is_free else _name(original) + derivative_extension(path))
        )
        if names[path] != wanted[path]:
            shown = (display_path(original), printable(wanted[path]), printable(names[path]))
            log.warning("The derivative of %s cannot have the name %s, so it is written as %s.", *shown)
    return names


def _name(path: str) -> str:
    return "/".join(segment.replace("/", "%2F") or "_" for segment in wanted_segments(path))


def _stem(path: str) -> str:
    """A query tells files apart, so a name that ends in one stays whole."""
    return _name(path) if "?" in path else posixpath.splitext(_name(path))[0]
