"""The mod_rewrite rules that refuse a file, or send its visitors elsewhere."""

import re
from collections.abc import Iterator, Sequence
from urllib.parse import unquote, urlsplit

from crate_server.publisher.site.apache_conditions import (
    Target,
    Test,
    Visitor,
    all_of,
    any_of,
    matches,
    matches_in_any_case,
    negated,
    outcome,
)
from crate_server.publisher.site.apache_sections import Restriction, Section

_REFUSING_FLAG = re.compile(r"[\[,](?:f|forbidden|g|gone|(?:r|redirect)=4\d\d)[,\]]", re.I)
_LOGIN_VARIABLE = re.compile(r"cookie|authorization|remote_user", re.I)
_ADDRESS_VARIABLE = re.compile(r"remote_(?:addr|host)|forwarded.for|(?:real|connecting).ip", re.I)
_PASSING_FLAG = re.compile(r"[\[,](?:l|last|end|(?:s|skip)=\d+)[,\]]")
_PERMANENT_FLAG = re.compile(r"[\[,](?:r|redirect)=(?:301|308|permanent)[,\]]")
_KEEPS_PATH = re.compile(r"[$%]\d|%\{(?!HTTP_HOST|SERVER_NAME|REQUEST_SCHEME)")


def by_rewriting(members: Sequence[Section], visitor: Visitor) -> Iterator[Restriction]:
    is_inherited = any(
        member.directive.name == "rewriteoptions" and "inheritdown" in "".join(member.words) for member in members
    )
    conditions: list[Section] = []
    passes: list[Test] = []
    for member in members:
        if member.directive.name == "rewritecond" and len(member.words) > 1:
            conditions.append(member)
        elif member.directive.name.startswith("<"):
            # A rule in the section may use up the conditions.
            conditions = []
        elif member.directive.name == "rewriterule" and len(member.words) > 1:
            flags = "".join(member.words[2:])
            path = _matches_path(member)
            applies = all_of([_meets_conditions(conditions, visitor), _at_any_depth(path) if is_inherited else path])
            if _REFUSING_FLAG.search(flags):
                yield Restriction(member.directive, applies)
            elif member.words[1] != "-":
                reached = all_of([applies, negated(any_of(passes))])
                yield Restriction(member.directive, _diverts(member, conditions, reached, visitor))
            elif _PASSING_FLAG.search(flags):
                passes.append(applies)
            conditions = []


def _flags_of(member: Section) -> set[str]:
    return set("".join(member.words[2:]).strip("[]").split(","))


def _meets_conditions(conditions: Sequence[Section], visitor: Visitor) -> Test:
    # Conditions that [OR] joins form one group, and a rule needs all its groups.
    groups: list[list[Test]] = [[]]
    for condition in conditions:
        variable, expression, *_ = condition.directive.arguments
        flags = _flags_of(condition)
        groups[-1].append(visitor.meets_rewrite_condition(variable, expression, bool(flags & {"nc", "nocase"})))
        if not flags & {"or", "ornext"}:
            groups.append([])
    # Apache lets a last condition with [OR] pass, whether or not it holds.
    return all_of(map(any_of, groups[:-1]))


def _matches_path(rule: Section) -> Test:
    expression = rule.directive.arguments[0]
    if not expression.startswith("!"):
        return matches_in_any_case(expression, lambda target: target.relative)
    ignore_case = bool(_flags_of(rule) & {"nc", "nocase"})
    return negated(matches(expression[1:], lambda target: target.relative, ignore_case=ignore_case))


def _at_any_depth(test: Test) -> Test:
    """An inherited rule sees the path from the subfolder that inherits it."""

    def for_file(target: Target) -> bool:
        tails = (target.relative.split("/", depth)[-1] for depth in range(target.relative.count("/") + 1))
        return any(outcome(test, Target(tail, target.url_path)) is not False for tail in tails)

    return for_file


def _diverts(rule: Section, conditions: Sequence[Section], applies: Test, visitor: Visitor) -> Test:
    """For a rule that sends a visitor to another page or a script, such as a login, in place of the file."""
    destination = rule.directive.arguments[1].partition("?")[0]
    if applies is False:
        return False
    is_redirect = any(flag.partition("=")[0] in ("r", "redirect") for flag in _flags_of(rule))
    is_redirect = is_redirect or "://" in destination
    if not is_redirect and (folder := re.fullmatch(r"/?([\w./-]+/)\$[01]", destination)):
        # As in `public/$1`, which keeps visitors from all that is outside that folder.
        return lambda target: f"/{folder[1]}" not in target.url_path and outcome(applies, target) is True
    variables = " ".join(condition.words[0] for condition in conditions)
    is_login = _LOGIN_VARIABLE.search(variables) is not None
    is_allow_list = _ADDRESS_VARIABLE.search(variables) is not None
    # A page cache also tests a cookie and keeps the path, but it does not redirect.
    if _KEEPS_PATH.search(destination.partition(".php")[0]) and not (is_redirect and (is_login or is_allow_list)):
        return False
    if is_login:
        return applies
    if not is_allow_list and _PERMANENT_FLAG.search("".join(rule.words[2:])):
        return False
    # What diverts the whole site is maintenance or a move. Withholding would mark every file as deleted.
    starts = {"/", unquote(urlsplit(visitor.site_url or "/").path)}
    is_front_controller = not is_redirect and destination.lstrip("/").startswith("index.php")
    is_catch_all = not is_front_controller and outcome(applies, Target("any.html", "/any.html")) is not False

    def for_file(target: Target) -> bool:
        if is_catch_all and target.url_path.removesuffix(target.relative) in starts:
            return False
        holds = outcome(applies, target)
        if is_allow_list:
            return holds is not False
        # A redirect from a page to its clean URL leaves it public.
        stem, _, extension = target.relative.rpartition("/")[2].rpartition(".")
        is_clean_url = extension in ("html", "htm") and stem in ("index", destination.rstrip("/").rpartition("/")[2])
        return holds is True and not is_clean_url

    return for_file
