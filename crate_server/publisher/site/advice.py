"""What a webmaster should do about a site, for `crate check`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from crate_server.publisher.site import default_rules
from crate_server.publisher.site.audit import Audit
from crate_server.publisher.site.catalog import read_catalog
from crate_server.publisher.site.files import MISSING, SOURCE, Withheld
from crate_server.publisher.site.listing import RISKY, addresses_of, is_risky
from crate_server.publisher.site.origin import OriginRefused
from crate_server.publisher.site.origin_alarm import alarm_message
from crate_server.publisher.site.pattern_check import unmatched_patterns, unsupported_patterns
from crate_server.publisher.site.policy import HIDDEN, Restricted
from crate_server.publisher.site.settings import Settings
from crate_server.publisher.site.tree import SiteTree
from crate_server.webcontent.paths import display_path, path_of_name

Kind = Literal["origin", "risky", "forget", "pattern", "linked-withheld", "htaccess", "unreadable"]
_HIDDEN_SECRETS = (".git/", ".svn/", ".hg/", ".ssh/", ".aws/", ".env", ".netrc", ".pgpass")


@dataclass(frozen=True)
class Advice:
    """One thing that needs action. `path` is a file's or folder's identity, where it is about one."""

    kind: Kind
    path: str | None
    message: str


def advice_on(settings: Settings, audit: Audit) -> Iterator[Advice]:
    """The most urgent first."""
    tree = SiteTree(settings)
    facts, catalogued = read_catalog(settings.state_dir)
    if alarm := facts.get("origin_alarm"):
        yield Advice("origin", None, f"The endpoint answers 503. {alarm_message(alarm)}")
    elif not audit.published and (refusals := [why for why in audit.withheld.values() if type(why) is OriginRefused]):
        yield Advice("origin", None, f"Nothing is published: {refusals[0].reason}. Check origin, base_url, url_prefix.")
    yield from _risky_files(tree, audit)
    yield from _names_to_forget(tree, audit, catalogued)
    for problem in (*unsupported_patterns(settings), *unmatched_patterns(settings)):
        yield Advice("pattern", None, problem)
    yield from _linked_but_withheld(tree, audit)
    yield from _htaccess_lines(tree, audit)
    for name, refusal in audit.unreadable.items():
        yield Advice("unreadable", path_of_name(name), refusal.reason)


def _risky_files(tree: SiteTree, audit: Audit) -> Iterator[Advice]:
    reasons = {name: _why_secret(tree.relative(name), refusal) for name, refusal in audit.withheld.items()}

    def withheld_as(*kinds: str) -> Iterator[Advice]:
        for name, reason in reasons.items():
            if reason in kinds:
                yield Advice("risky", path_of_name(name), f"{reason}; withheld by crate-server")

    for name in audit.unlinked:
        if is_risky(tree.relative(name), audit.published[name].media_type):
            yield Advice("risky", path_of_name(name), f"{RISKY}; LISTED, as the settings ask")
    yield from withheld_as(default_rules.PRIVATE_KEY, default_rules.CREDENTIALS)
    for name, file in audit.unlisted.items():
        if file.needs_link == RISKY:
            yield Advice("risky", path_of_name(name), f"{RISKY}; not listed")
    yield from withheld_as(HIDDEN.reason)
    yield from withheld_as(default_rules.LEFTOVER)


def _why_secret(name: str, refusal: Withheld) -> str | None:
    if refusal is HIDDEN:
        return refusal.reason if name.endswith(_HIDDEN_SECRETS) else None
    if refusal is not SOURCE and refusal.reason != default_rules.LEFTOVER:
        return refusal.reason
    # A web server runs x.php, but shows the source in x.php.bak.
    if default_rules.is_wordpress_settings(name) and not name.lower().endswith(".php"):
        return default_rules.CREDENTIALS
    return default_rules.reason_in_name(name)


def _names_to_forget(tree: SiteTree, audit: Audit, catalogued: list[tuple[bytes, str, bool]]) -> Iterator[Advice]:
    for name, media_type, is_deleted in catalogued:
        if name in audit.published or name in audit.unlisted:
            continue
        refusal = audit.withheld.get(name) or tree.find(name)
        if not isinstance(refusal, Withheld):
            continue
        tense = "shows" if is_deleted else "will show"
        if tree.holds(name):
            yield Advice("forget", path_of_name(name), f"a deleted record {tense} it, and it is still on the disk")
        elif is_risky(tree.relative(name), media_type) or default_rules.has_secret_name(tree.relative(name)):
            yield Advice("forget", path_of_name(name), f"a deleted record {tense} that it was here")


def _linked_but_withheld(tree: SiteTree, audit: Audit) -> Iterator[Advice]:
    public = {address for name in (*audit.published, *audit.unlisted) for address in addresses_of(name)}
    withheld = {address: name for name in audit.withheld for address in addresses_of(name)}
    for target, page in sorted(audit.linked_from.items()):
        if target in public or (name := withheld.get(target, target)) in audit.unreadable:
            continue
        refusal = audit.withheld.get(name) or tree.find(name)
        if isinstance(refusal, Withheld) and refusal is not MISSING and tree.holds(name):
            linked = f"{refusal.reason}; linked from {display_path(path_of_name(page))}"
            yield Advice("linked-withheld", path_of_name(name), linked)


def _htaccess_lines(tree: SiteTree, audit: Audit) -> Iterator[Advice]:
    """Each line once, with the folder that it closes or the files that it withholds."""
    names_by_line: dict[Restricted, list[bytes]] = {}
    for name, refusal in audit.withheld.items():
        if isinstance(refusal, Restricted):
            names_by_line.setdefault(refusal, []).append(name)
    for refusal, names in names_by_line.items():
        folder = tree.top + refusal.folder.encode("utf-8", "surrogateescape")
        more = f" and {len(names) - 1:,} more" if names[1:] else ""
        what = "the whole folder" if folder in names else display_path(path_of_name(names[0][len(folder) :])) + more
        line = " ".join((refusal.directive.name.lstrip("<"), *refusal.directive.arguments))[:120]
        yield Advice("htaccess", path_of_name(folder), f'line {refusal.directive.line}, "{line}", withholds {what}')
