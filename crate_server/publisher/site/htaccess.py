"""Which files a .htaccess keeps from an ordinary anonymous visitor. A rule that we cannot follow is taken to apply."""

import fnmatch
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from crate_server.publisher.site.apache_conditions import (
    Target,
    Test,
    Visitor,
    all_of,
    any_of,
    is_everyone,
    matches,
    negated,
    outcome,
)
from crate_server.publisher.site.apache_syntax import Directive, directives

MAX_NESTING = 50
_REFUSING_FLAG = re.compile(r"[\[,](?:f|forbidden|g|gone|(?:r|redirect)=4\d\d)[,\]]", re.I)
_REFUSING_STATUS = re.compile(r"4\d\d|gone", re.I)
_RUNS_FILES = re.compile(r"php|cgi|server-parsed|includes|wsgi|perl|python|proxy:", re.I)
_USUAL_MODULE = re.compile(r"(?:mod_)?(?:authz_core|authz_host|access_compat|setenvif|rewrite)(?:\.c|_module)", re.I)
_REQUIRE = ("require", "<requireall", "<requireany", "<requirenone")


class Restriction(NamedTuple):
    """A line of a .htaccess, and the test for the files that it keeps from visitors."""

    directive: Directive
    test: Test

    def covers(self, target: Target) -> bool:
        return outcome(self.test, target) is not False

    @property
    def covers_everything(self) -> bool:
        return not callable(self.test)


def read_restrictions(text: str, site_url: str | None = None) -> tuple[Restriction, ...]:
    top = _Section(Directive("", (), 0))
    open_sections = [top]
    for directive in directives(text):
        if directive.name.startswith("</"):
            open_sections = open_sections[:-1] or open_sections
            continue
        open_sections[-1].children.append(section := _Section(directive))
        if directive.name.startswith("<"):
            open_sections.append(section)
        if len(open_sections) > MAX_NESTING:
            return (Restriction(directive, None),)
    visitor = Visitor(site_url)
    _set_variables(top, visitor, True)
    return tuple(found for found in _restrictions(top, visitor) if found.test is not False)


@dataclass
class _Section:
    """A directive, with those that it encloses if it opens a section."""

    directive: Directive
    children: list["_Section"] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [argument.lower() for argument in self.directive.arguments]

    def members(self) -> Iterator["_Section"]:
        """The children, with those of sections that always apply to GET, and without those that never do."""
        for child in self.children:
            name = child.directive.name
            if name in ("<limit", "<limitexcept"):
                if {"get", "head"}.isdisjoint(child.words) == (name == "<limitexcept"):
                    yield from child.members()
            elif name == "<ifmodule" and _USUAL_MODULE.fullmatch("".join(child.words)):
                yield from child.members()
            else:
                yield child


def _set_variables(section: _Section, visitor: Visitor, applies: Test) -> None:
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
                test = visitor.comes_from(expression)
            elif attribute.lower() in visitor.variables or not re.fullmatch(r"[\w-]+", attribute):
                test = None
            _assign(visitor, assignments, all_of([applies, test]))


def _assign(visitor: Visitor, assignments: Sequence[str], test: Test) -> None:
    for assignment in assignments:
        name = assignment.partition("=")[0].lstrip("!").lower()
        before = visitor.has_variable(name)
        visitor.variables[name] = all_of([before, negated(test)]) if assignment[:1] == "!" else any_of([before, test])


def _restrictions(section: _Section, visitor: Visitor) -> Iterator[Restriction]:
    members = list(section.members())
    yield from _by_require(members, visitor)
    yield from _by_order(members, visitor)
    yield from _by_rewriting(members, visitor)
    for member in members:
        if not member.directive.name.startswith("<"):
            yield Restriction(member.directive, _refuses(member))
        elif member.directive.name not in _REQUIRE:
            applies = _applies(member.directive, visitor)
            for inner in _restrictions(member, visitor):
                yield Restriction(inner.directive, all_of([applies, inner.test]))


def _applies(opening: Directive, visitor: Visitor) -> Test:
    if opening.name in ("<files", "<filesmatch") and opening.arguments:
        is_expression = opening.name == "<filesmatch" or opening.arguments[0] == "~"
        expression = opening.arguments[-1] if is_expression else f"^{fnmatch.translate(opening.arguments[0])}"
        return matches(expression, lambda target: target.relative.rpartition("/")[2])
    return visitor.meets_expression(" ".join(opening.arguments)) if opening.name == "<if" else None


def _by_require(members: Sequence[_Section], visitor: Visitor) -> Iterator[Restriction]:
    """Apache 2.4's rules, of which any one may admit the visitor."""
    if rules := [member for member in members if member.directive.name in _REQUIRE]:
        yield Restriction(
            rules[0].directive, negated(any_of(_admits(rule, visitor) for rule in rules if not _only_refuses(rule)))
        )
        return
    # The Require that goes with a login may stand in the server's own configuration.
    for member in members:
        yield Restriction(member.directive, member.directive.name == "authtype" and member.words != ["none"])


def _only_refuses(rule: _Section) -> bool:
    return rule.directive.name == "<requirenone" or rule.words[:1] == ["not"]


def _admits(rule: _Section, visitor: Visitor) -> Test:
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
            test = any(map(is_everyone, values))
        case "host" | "forward-dns" | "local" | "user" | "group" | "valid-user":
            test = False
        case "env":
            test = any_of(map(visitor.has_variable, values))
        case "method":
            test = "GET" in values
        case "expr":
            test = visitor.meets_expression(" ".join(values))
    return negated(test) if is_negated else test


def _by_order(members: Sequence[_Section], visitor: Visitor) -> Iterator[Restriction]:
    """Apache 2.2's Order, Allow and Deny."""

    def names_visitor(rule: _Section) -> Test:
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


def _by_rewriting(members: Sequence[_Section], visitor: Visitor) -> Iterator[Restriction]:
    # Conditions that [OR] joins form one group, and a rule needs all its groups.
    groups: list[list[Test]] = [[]]
    for member in members:
        arguments = member.directive.arguments
        flags = "".join(member.words[2:])
        if member.directive.name == "rewritecond" and len(arguments) > 1:
            names = set(flags.strip("[]").split(","))
            groups[-1].append(
                visitor.meets_rewrite_condition(arguments[0], arguments[1], bool(names & {"nc", "nocase"}))
            )
            if not names & {"or", "ornext"}:
                groups.append([])
        elif member.directive.name == "rewriterule":
            if _REFUSING_FLAG.search(flags):
                is_negated = arguments[0].startswith("!")
                path = matches(
                    arguments[0].removeprefix("!"), lambda target: target.relative, ignore_case=not is_negated
                )
                # Apache lets a last condition with [OR] pass, whether or not it holds.
                conditions = map(any_of, groups[:-1])
                yield Restriction(member.directive, all_of([*conditions, negated(path) if is_negated else path]))
            groups = [[]]


def _refuses(member: _Section) -> Test:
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
            return matches(rf"\.(?:{extensions})(?:\.[^/]*)?$", lambda target: target.relative)
        case "redirect" | "redirectmatch" if others and _REFUSING_STATUS.fullmatch(first):
            expression = others[0] if member.directive.name == "redirectmatch" else f"^{re.escape(others[0])}"
            return matches(expression, lambda target: target.url_path)
    return False
