"""Which files a .htaccess keeps from an ordinary anonymous visitor. A rule that we cannot follow is taken to apply."""

import difflib
import fnmatch
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from crate_server.publisher.site.apache_conditions import (
    Target,
    Test,
    Visitor,
    all_of,
    any_of,
    is_everyone,
    matches,
    matches_in_any_case,
    negated,
)
from crate_server.publisher.site.apache_rewriting import by_rewriting
from crate_server.publisher.site.apache_sections import Restriction, Section
from crate_server.publisher.site.apache_syntax import Directive, directives
from crate_server.webcontent.media_types import EMBEDDED_TYPES, read_name

MAX_NESTING = 50
_REFUSING_STATUS = re.compile(r"4\d\d|gone", re.I)
_RUNS_FILES = re.compile(r"php|cgi|server-parsed|includes|wsgi|perl|python|proxy:", re.I)
_REQUIRE = ("require", "<requireall", "<requireany", "<requirenone")
_ORDER = ("order", "allow", "deny")
_ACCESS_DIRECTIVES = ("require", "deny", "order", "authtype")


def read_restrictions(text: str, site_url: str | None = None) -> tuple[Restriction, ...]:
    top = Section(Directive("", (), 0))
    open_sections = [top]
    for directive in map(_unescaped, directives(text.replace("\r\n", "\n"))):
        if directive.name.startswith("</"):
            open_sections = open_sections[:-1] or open_sections
            continue
        open_sections[-1].children.append(section := Section(directive))
        if directive.name.startswith("<"):
            open_sections.append(section)
        if len(open_sections) > MAX_NESTING:
            return (Restriction(directive, None),)
    found = _restrictions_for(Visitor(site_url), top)
    if site_url is None and "referer" in text.lower():
        found = list(map(_sparing_embedded_files, found, _restrictions_for(Visitor(None, trusts_referrers=True), top)))
    # The Require that goes with a login may stand in the server's own configuration.
    if not any(section.directive.name == "require" for section in top.descendants()):
        return tuple(restriction for restriction in found if restriction.test is not False)
    return tuple(rule for rule in found if rule.test is not False and rule.directive.name != "authtype")


def _unescaped(directive: Directive) -> Directive:
    """mod_rewrite keeps an escaped space within its word. Other modules read two backslashes as one."""
    if not directive.name.startswith("rewrite"):
        return replace(directive, arguments=tuple(word.replace("\\\\", "\\") for word in directive.arguments))
    words: list[str] = []
    for word in directive.arguments:
        if words and (len(words[-1]) - len(words[-1].rstrip("\\"))) % 2:
            words[-1] += " "
            if not re.fullmatch(r"\[(?:NC|OR|,)+\]", word, re.I):
                words[-1] += word
                continue
        words.append(word)
    return replace(directive, arguments=tuple(words))


def _restrictions_for(visitor: Visitor, top: Section) -> list[Restriction]:
    _set_variables(top, visitor, True)
    for section in top.descendants():
        if section.directive.name == "rewriterule":
            for name in re.findall(r"[\[,](?:e|env)=!?([\w-]+)", "".join(section.words[2:])):
                visitor.variables[name] = None
    return list(_restrictions(top, visitor))


def _sparing_embedded_files(strict: Restriction, trusting: Restriction) -> Restriction:
    """Without the site's address, a rule on referrers that spares pages is taken for hotlink protection."""
    if not callable(strict.test):
        return strict

    def is_hotlink_rule(target: Target) -> bool:
        is_embedded = (read_name(target.relative).media_type or "").startswith(EMBEDDED_TYPES)
        page = Target(*(f"{path.rpartition('.')[0]}.html" for path in target))
        return is_embedded and not trusting.covers(target) and not strict.covers(page)

    return Restriction(strict.directive, lambda target: strict.covers(target) and not is_hotlink_rule(target))


def _set_variables(section: Section, visitor: Visitor, applies: Test) -> None:
    """Apache runs SetEnvIf before any access rule, wherever it stands."""
    for member in section.members():
        name = member.directive.name
        arguments = (*(["User-Agent"] if name.startswith("browsermatch") else []), *member.directive.arguments)
        if name.startswith("<"):
            _set_variables(member, visitor, None)
        elif name == "setenvifexpr" and arguments:
            _assign(visitor, arguments[1:], all_of([applies, visitor.meets_expression(arguments[0])]))
        elif name.startswith(("setenvif", "browsermatch")) and len(arguments) > 2:
            attribute, expression, *assignments = arguments
            is_header = not attribute.lower().startswith(("remote_", "request_", "server_"))
            variable = f"HTTP:{attribute}" if is_header else attribute
            test = visitor.meets(variable, expression, ignore_case=name.endswith("nocase"))
            if attribute.lower() == "referer":
                test = visitor.comes_from(expression, name.endswith("nocase"))
            elif attribute.lower() in visitor.variables or not re.fullmatch(r"[\w-]+", attribute):
                test = None
            _assign(visitor, assignments, all_of([applies, test]))


def _assign(visitor: Visitor, assignments: Sequence[str], test: Test) -> None:
    for assignment in assignments:
        name = assignment.partition("=")[0].lstrip("!").lower()
        before = visitor.variables.get(name, False)
        visitor.variables[name] = all_of([before, negated(test)]) if assignment[:1] == "!" else any_of([before, test])


def _restrictions(section: Section, visitor: Visitor) -> Iterator[Restriction]:
    members = list(section.members())
    for find, names in ((_by_require, _REQUIRE), (_by_order, _ORDER)):
        is_kept = True if section.directive.name else negated(_is_replaced(members, names))
        yield from (Restriction(rule.directive, all_of([rule.test, is_kept])) for rule in find(members, visitor))
    yield from by_rewriting(members, visitor)
    for member in members:
        if not member.directive.name.startswith("<"):
            yield Restriction(member.directive, _is_mistyped(member) or _refuses(member))
        elif member.directive.name not in _REQUIRE:
            applies = _applies(member.directive, visitor)
            for inner in _restrictions(member, visitor):
                yield Restriction(inner.directive, all_of([applies, inner.test]))


def _is_replaced(members: Sequence[Section], names: Sequence[str]) -> Test:
    """Whether a <Files> section has rules of this kind, which then count in place of the folder's."""
    tests = []
    for member in members:
        inner = {rule.directive.name for rule in member.members()}
        if (pattern := _files_pattern(member.directive)) and inner & set(names) and "authmerging" not in inner:
            tests.append(matches(pattern, _leaf))
    return any_of(tests)


def _applies(opening: Directive, visitor: Visitor) -> Test:
    if pattern := _files_pattern(opening):
        return matches_in_any_case(pattern, _leaf)
    return visitor.meets_expression(" ".join(opening.arguments)) if opening.name == "<if" else None


def _files_pattern(opening: Directive) -> str | None:
    if opening.name not in ("<files", "<filesmatch") or not opening.arguments:
        return None
    is_expression = opening.name == "<filesmatch" or opening.arguments[0] == "~"
    wildcard = opening.arguments[0].replace("[^", "[!")
    return opening.arguments[-1] if is_expression else f"^{fnmatch.translate(wildcard)}"


def _leaf(target: Target) -> str:
    return target.relative.rpartition("/")[2]


def _by_require(members: Sequence[Section], visitor: Visitor) -> Iterator[Restriction]:
    """Apache 2.4's rules, of which any one may admit the visitor."""
    if rules := [member for member in members if member.directive.name in _REQUIRE]:
        # Apache answers 500 to a negative rule outside <RequireAll>.
        admitted = not any(map(_only_refuses, rules)) and any_of(_admits(rule, visitor) for rule in rules)
        yield Restriction(rules[0].directive, negated(admitted))
        return
    for member in members:
        yield Restriction(member.directive, member.directive.name == "authtype" and member.words != ["none"])


def _only_refuses(rule: Section) -> bool:
    return rule.directive.name == "<requirenone" or rule.words[:1] == ["not"]


def _admits(rule: Section, visitor: Visitor) -> Test:
    if rule.directive.name != "require":
        inner = [member for member in rule.members() if member.directive.name in _REQUIRE]
        tests = [_admits(member, visitor) for member in inner]
        if len(inner) < len(list(rule.members())):
            tests.append(None)
        if rule.directive.name == "<requireall":
            return all_of([*tests, not all(map(_only_refuses, inner))])
        return negated(any_of(tests)) if _only_refuses(rule) else any_of(tests)
    is_negated = _only_refuses(rule)
    provider, *values = rule.directive.arguments[is_negated:] or [""]
    test: Test = None
    match provider.lower():
        case "all":
            test = [value.lower() for value in values] == ["granted"]
        case "ip":
            test = any_of(map(is_everyone, values))
        case "host" | "forward-dns" | "local" | "user" | "group" | "valid-user":
            test = False
        case "env":
            test = any_of(map(visitor.has_variable, values))
        case "method":
            test = "GET" in values
        case "expr":
            test = visitor.meets_expression(" ".join(values))
    return negated(test) if is_negated else test


def _by_order(members: Sequence[Section], visitor: Visitor) -> Iterator[Restriction]:
    """Apache 2.2's Order, Allow and Deny."""

    def names_visitor(rule: Section) -> Test:
        clients = rule.words[1:]
        return any_of(
            visitor.has_variable(name[4:]) if name.startswith("env=") else is_everyone(name) for name in clients
        )

    orders = [member for member in members if member.directive.name == "order"]
    allowed = any_of(names_visitor(member) for member in members if member.directive.name == "allow")
    deny_wins = bool(orders) and "".join(orders[-1].words) != "deny,allow"
    for member in members:
        if member.directive.name == "deny":
            yield Restriction(member.directive, all_of([names_visitor(member), deny_wins or negated(allowed)]))
    if deny_wins:
        yield Restriction(orders[-1].directive, negated(allowed))


def _is_mistyped(member: Section) -> bool:
    """Whether a line is an access rule that Apache cannot read, so that it answers 500 for the folder."""
    name = member.directive.name
    if name == "order":
        return member.words not in (["allow,deny"], ["deny,allow"], ["mutual-failure"])
    if name in ("allow", "deny"):
        return member.words[:1] != ["from"] or any(word.startswith("#") for word in member.words)
    is_short = len(name) <= len("authtype") and name not in _ACCESS_DIRECTIVES
    return is_short and bool(difflib.get_close_matches(name, _ACCESS_DIRECTIVES, cutoff=0.85))


def _refuses(member: Section) -> Test:
    """For a directive that refuses a file, or runs it, by itself."""
    first, *others = member.directive.arguments or [""]
    match member.directive.name:
        case "sslrequire":
            return True
        case "sslverifyclient":
            return first.lower() == "require"
        case "sethandler" | "forcetype" | "setoutputfilter":
            return _RUNS_FILES.search(" ".join(member.words)) is not None
        case "addhandler" | "addtype" | "addoutputfilter" if others and _RUNS_FILES.search(first):
            extensions = "|".join(re.escape(extension.lstrip(".")) for extension in others)
            return matches_in_any_case(rf"\.(?:{extensions})(?:\.[^/]*)?$", lambda target: target.relative)
        case "redirect" | "redirectmatch" if _REFUSING_STATUS.fullmatch(first):
            if not others:
                return True
            expression = others[0] if member.directive.name == "redirectmatch" else f"^{re.escape(others[0])}"
            return matches_in_any_case(expression, lambda target: target.url_path)
    return False
