"""Filling the analysis cache ahead of a harvest."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from crate_server.analysis import Analyser, Changed, Subject
from crate_server.errors import UsageError
from crate_server.publisher.site.audit import verdicts
from crate_server.publisher.site.describing import subject_of
from crate_server.publisher.site.files import SiteFile, Unreadable
from crate_server.publisher.site.settings import Settings
from crate_server.webcontent.paths import path_of_name


@dataclass
class WarmResult:
    """What `warm` did. `failures` pairs a site path with what went wrong."""

    files: int = 0
    descriptions: int = 0
    failures: list[tuple[str, str]] = field(default_factory=list)


def warm(settings: Settings, progress: Callable[[int, int], None]) -> WarmResult:
    """The catalog is left alone: only the server knows what a wrapped application lets visitors have."""
    if not settings.analysis.cache:
        raise UsageError("The cache is turned off, so there is nothing to warm; set cache = true.")
    root = settings.root.resolve()
    result = WarmResult()
    total = sum(isinstance(verdict, SiteFile) for _, verdict in verdicts(settings))

    def subjects() -> Iterator[Subject]:
        for name, verdict in verdicts(settings):
            if isinstance(verdict, Unreadable):
                result.failures.append((path_of_name(name), verdict.reason))
            elif isinstance(verdict, SiteFile):
                try:
                    yield subject_of(verdict, root, verdict.media_type(), verdict.sha256())
                except OSError as error:
                    result.failures.append((path_of_name(name), error.strerror or str(error)))

    with Analyser(settings.analysis, settings.state_dir) as analyser:
        for subject, found in analyser.describe_ahead(subjects()):
            path = path_of_name(settings.top_folder + os.fsencode(os.path.relpath(subject.path, root)))
            if isinstance(found, Changed):
                result.failures.append((path, "it changed while it was being analysed"))
            else:
                result.descriptions += len(found)
                failed = (made for made in found if made.status in ("error", "timeout"))
                result.failures += [(path, f"{made.label}: {made.error or made.status}") for made in failed]
            result.files += 1
            progress(result.files, max(total, result.files))
    return result
