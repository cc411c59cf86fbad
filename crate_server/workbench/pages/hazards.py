"""What the inference rules find in a package's metadata."""

from collections import Counter
from collections.abc import Sequence

from werkzeug.exceptions import NotFound
from werkzeug.wrappers import Response

from crate_server.errors import CrateServerError
from crate_server.hub import Snapshot
from crate_server.linked_data import require_extra
from crate_server.workbench.context import RequestContext, Route
from crate_server.workbench.page_cache import PageCache


def hazards(context: RequestContext, name: str) -> Response:
    snapshot = context.snapshot(name)
    try:
        require_extra()
        cache, warnings = _findings_of(context, snapshot)
    except CrateServerError as error:
        return context.render("hazards", snapshot=snapshot, problem=str(error))
    (summary,) = cache.items("summary")
    chosen = context.text("rule") or next(iter(summary["rules"]), "")
    if chosen and chosen not in summary["rules"]:
        raise NotFound(f"There are no findings of a rule {chosen!r}.")
    findings = cache.page(f"rule {chosen}", context.page_number())
    return context.render(
        "hazards", snapshot=snapshot, problem=None, warnings=warnings, chosen=chosen, findings=findings, **summary
    )


def _findings_of(context: RequestContext, snapshot: Snapshot) -> tuple[PageCache, list[str]]:
    """The rules run in the background, while the request is answered with a page that waits."""
    from crate_server.linked_data.inference import fingerprint, infer, read_rules
    from crate_server.linked_data.selection import Selection

    rules, warnings = read_rules(context.hub.folder)

    def fill(cache: PageCache, snapshots: Sequence[Snapshot]) -> None:
        counts: Counter[str] = Counter()
        with infer(Selection(snapshots[0], allow_restricted=True), rules) as inference:
            for finding in inference.findings():
                counts[finding.rule] += 1
                cache.extend(f"rule {finding.rule}", [(finding.path, finding.evidence, finding.remedy)])
        gaps = {"unchecked": inference.unchecked, "damage": inference.damage}
        cache.extend("summary", [{"rules": counts, "targets": inference.targets, **gaps}])

    key = fingerprint(Selection(snapshot, allow_restricted=True), rules)
    return context.page_cache(f"hazards-{key[:20]}", [snapshot], fill), warnings


ROUTES: tuple[Route, ...] = (("GET", "/packages/<name>/hazards", hazards),)
