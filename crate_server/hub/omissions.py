"""What each reason for leaving files out means to a person, and how to cure it. All the wording is here."""

from collections.abc import Iterable
from dataclasses import dataclass

from crate_server.config.sizes import counted
from crate_server.hub.model import Omission

DELIBERATE = ("excluded", "review", "out-of-scope", "logout")
"""What an archivist chose to leave out. The snapshot is not complete, but nothing needs attention."""
OF_OTHER_HOSTS = ("requisites", "private-address", "out-of-scope")
"""Their `detail` lists hosts."""
_SENTENCES = ("absent", "damaged")
"""Their `paths` are sentences."""
_NAMED_HOSTS = 5
_LIMIT = ("The limit --{reason} left out at least {urls}.", "Crawl again with a higher --{reason}.")
_UNKNOWN = ("{urls} could not be captured in full ({reason}).", "The run's log has the details.")
_WORDING = {
    "failed": ("{files} failed.", "Run it again; the run's log has each cause."),
    "disallowed": (
        "robots.txt disallows {urls}.",
        "Ask the site's owner, or crawl with --ignore-robots if you are entitled to.",
    ),
    "requisites": (
        "The pages lack {requisites} (styles, scripts, images or frames) from {hosts}.",
        "Run it again with --requisites any, or with --allow-host for each host.",
    ),
    "private-address": (
        "The pages lack {requisites} from a private address: {hosts}.",
        "If you trust the host, name it with --allow-host.",
    ),
    "redirect-loop": (
        "{urls} redirected in a loop.",
        "If the site needs a login, pass --cookies; otherwise ask its owner, or --exclude them.",
    ),
    "out-of-scope": (
        "The pages lack {requisites} from {hosts}, which appraisal.toml marks as out of scope.",
        "To collect them, change that decision, or name the host with --allow-host.",
    ),
    "login": (
        "What is behind the login may be missing: the cookies were expired, for another site, or deleted by this one.",
        "Log in, export the cookies and crawl again; --exclude any link that logs out.",
    ),
    "logout": (
        "{urls} looked like a logout, which a crawl with --cookies never follows.",
        "If any is an ordinary public page, crawl without --cookies into another package.",
    ),
    "trap": (
        "The limits on endless addresses left out at least {urls}.",
        "If they are a trap, such as a calendar, --exclude them.",
    ),
    "sitemap": (
        "Pages may be missing, since {sitemaps} could not be read to the end.",
        "Ask the site's owner to correct it, or --exclude it.",
    ),
    "not-opened": (
        "A limit kept {pages} from being opened in the browser.",
        "Crawl again with a higher --max-time or --max-size.",
    ),
    "browser-failed": (
        "{pages} could not be finished in the browser, so what their scripts load may be missing.",
        "Crawl again, or --exclude them.",
    ),
    "browser-refused": (
        "{pages} asked for a POST, a WebSocket or an event stream, which is never sent.",
        "That cannot be captured; look at the pages in the replay.",
    ),
    "excluded": ("{files} excluded on purpose.", "To collect them, run it again with --clear-excludes."),
    "review": ("{files} left out in review.", "To collect them, run it again with --clear-excludes."),
    "absent": ("The source names {files} that it does not hold.", "Import a whole copy of the source."),
    "damaged": ("The source is damaged in {places}.", "Import an intact copy of the source."),
    **dict.fromkeys(("max-depth", "max-pages", "max-size", "max-file-size", "max-time"), _LIMIT),
}


@dataclass(frozen=True)
class ExplainedOmission(Omission):
    """An omission with a sentence for its `problem` and one for its `cure`."""

    problem: str = ""
    cure: str = ""
    deliberate: bool = False

    @property
    def examples(self) -> tuple[str, ...]:
        """Those of its `paths` that are identities."""
        return () if self.reason in _SENTENCES else self.paths


def explained(omissions: Iterable[Omission]) -> tuple[ExplainedOmission, ...]:
    return tuple(map(_explained, omissions))


def gaps(omissions: Iterable[Omission] | None) -> tuple[ExplainedOmission, ...]:
    """Those that nobody chose."""
    return tuple(omission for omission in explained(omissions or ()) if not omission.deliberate)


def hosts_of(omission: Omission) -> list[str]:
    return (omission.detail or "").replace(",", " ").split() if omission.reason in OF_OTHER_HOSTS else []


def _explained(omission: Omission) -> ExplainedOmission:
    hosts = hosts_of(omission)
    more = f" and {len(hosts) - _NAMED_HOSTS:,} more" if len(hosts) > _NAMED_HOSTS else ""
    values = {
        f"{noun.lower()}s": counted(omission.count, noun)
        for noun in ("file", "URL", "requisite", "place", "page", "sitemap")
    }
    values |= {"reason": omission.reason, "hosts": ", ".join(hosts[:_NAMED_HOSTS]) + more or "other hosts"}
    problem, cure = (text.format_map(values) for text in _WORDING.get(omission.reason, _UNKNOWN))
    if omission.reason == "disallowed" and any(path.startswith("//") for path in omission.paths):
        cure += " That covers another host only if --allow-host names it, and a harvest cannot do it."
    if omission.detail and not hosts:
        problem = f"{problem.removesuffix('.')}: {omission.detail.removesuffix('.')}."
    fields = (omission.reason, omission.count, omission.paths, omission.detail)
    return ExplainedOmission(*fields, problem, cure, omission.reason in DELIBERATE)
