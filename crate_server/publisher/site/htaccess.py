"""Which files a .htaccess keeps from an ordinary anonymous visitor. A rule that we cannot follow is taken to apply."""

import difflib
import fnmatch
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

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
    outcome,
)
from crate_server.publisher.site.apache_syntax import Directive, directives
from crate_server.webcontent.media_types import EMBEDDED_TYPES, read_name

MAX_NESTING = 50
_REFUSING_FLAG = re.compile(r"[\[,](?:f|forbidden|g|gone|(?:r|redirect)=4\d\d)[,\]]", re.I)
_REFUSING_STATUS = re.compile(r"4\d\d|gone", re.I)
_RUNS_FILES = re.compile(r"php|cgi|server-parsed|includes|wsgi|perl|python|proxy:", re.I)
_USUAL_MODULE = re.compile(r"(?:mod_)?(?:authz_core|authz_host|access_compat|setenvif|rewrite)(?:\.c|_module)", re.I)
_REQUIRE = ("require", "<requireall", "<requireany", "<requirenone")
_ORDER = ("order", "allow", "deny")
_ACCESS_DIRECTIVES = ("require", "deny", "order", "authtype")
_LOGIN_VARIABLE = re.compile(r"cookie|authorization|remote_user", re.I)
_ADDRESS_VARIABLE = re.compile(r"remote_(?:addr|host)|forwarded.for|(?:real|connecting).ip", re.I)
_PASSING_FLAG = re.compile(r"[\[,](?:l|last|end|(?:s|skip)=\d+)[,\]]")
_PERMANENT_FLAG = re.compile(r"[\[,](?:r|redirect)=(?:301|308|permanent)[,\]]")
_KEEPS_PATH = re.compile(r"[$%]\d|%\{(?!HTTP_HOST|SERVER_NAME|REQUEST_SCHEME)")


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
    for directive in map(_unescaped, directives(text.replace("\r\n", "\n"))):
        if directive.name.startswith("</"):
            open_sections = open_sections[:-1] or open_sections
            continue
        open_sections[-1].children.append(section := _Section(directive))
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


def _restrictions_for(visitor: Visitor, top: "_Section") -> list[Restriction]:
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


@dataclass
class _Section:
    """A directive, with those that it encloses if it opens a section."""

    directive: Directive
    children: list["_Section"] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [argument.lower() for argument in self.directive.arguments]

    def descendants(self) -> Iterator["_Section"]:
        for child in self.children:
            yield child
            yield from child.descendants()

    def members(self) -> Iterator["_Section"]:
        """The children, with those of sections that always apply to GET, and without those that never do."""
        modules = {"".join(child.words) for child in self.children if child.directive.name == "<ifmodule"}
        for child in self.children:
            name = child.directive.name
            if child.words == ["!mod_authz_core.c"] and "mod_authz_core.c" in modules:
                continue  # The same rules once more, for Apache 2.2.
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
                test = visitor.comes_from(expression, name.endswith("nocase"))
            elif attribute.lower() in visitor.variables or not re.fullmatch(r"[\w-]+", attribute):
                test = None
            _assign(visitor, assignments, all_of([applies, test]))


def _assign(visitor: Visitor, assignments: Sequence[str], test: Test) -> None:
    for assignment in assignments:
        name = assignment.partition("=")[0].lstrip("!").lower()
        before = visitor.variables.get(name, False)
        visitor.variables[name] = all_of([before, negated(test)]) if assignment[:1] == "!" else any_of([before, test])


def _restrictions(section: _Section, visitor: Visitor) -> Iterator[Restriction]:
    members = list(section.members())
    for find, names in ((_by_require, _REQUIRE), (_by_order, _ORDER)):
        is_kept = True if section.directive.name else negated(_is_replaced(members, names))
        yield from (Restriction(rule.directive, all_of([rule.test, is_kept])) for rule in find(members, visitor))
    yield from _by_rewriting(members, visitor)
    for member in members:
        if not member.directive.name.startswith("<"):
            yield Restriction(member.directive, _is_mistyped(member) or _refuses(member))
        elif member.directive.name not in _REQUIRE:
            applies = _applies(member.directive, visitor)
            for inner in _restrictions(member, visitor):
                yield Restriction(inner.directive, all_of([applies, inner.test]))


def _is_replaced(members: Sequence[_Section], names: Sequence[str]) -> Test:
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


def _by_require(members: Sequence[_Section], visitor: Visitor) -> Iterator[Restriction]:
    """Apache 2.4's rules, of which any one may admit the visitor."""
    if rules := [member for member in members if member.directive.name in _REQUIRE]:
        # Apache answers 500 to a negative rule outside <RequireAll>.
        admitted = not any(map(_only_refuses, rules)) and any_of(_admits(rule, visitor) for rule in rules)
        yield Restriction(rules[0].directive, negated(admitted))
        return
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
    is_inherited = any(
        member.directive.name == "rewriteoptions" and "inheritdown" in "".join(member.words) for member in members
    )
    conditions: list[_Section] = []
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


def _flags_of(member: _Section) -> set[str]:
    return set("".join(member.words[2:]).strip("[]").split(","))


def _meets_conditions(conditions: Sequence[_Section], visitor: Visitor) -> Test:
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


def _matches_path(rule: _Section) -> Test:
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


def _diverts(rule: _Section, conditions: Sequence[_Section], applies: Test, visitor: Visitor) -> Test:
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


def _is_mistyped(member: _Section) -> bool:
    """Whether a line is an access rule that Apache cannot read, so that it answers 500 for the folder."""
    name = member.directive.name
    if name == "order":
        return member.words not in (["allow,deny"], ["deny,allow"], ["mutual-failure"])
    if name in ("allow", "deny"):
        return member.words[:1] != ["from"] or any(word.startswith("#") for word in member.words)
    is_short = len(name) <= len("authtype") and name not in _ACCESS_DIRECTIVES
    return is_short and bool(difflib.get_close_matches(name, _ACCESS_DIRECTIVES, cutoff=0.85))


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
            return matches_in_any_case(rf"\.(?:{extensions})(?:\.[^/]*)?$", lambda target: target.relative)
        case "redirect" | "redirectmatch" if _REFUSING_STATUS.fullmatch(first):
            if not others:
                return True
            expression = others[0] if member.directive.name == "redirectmatch" else f"^{re.escape(others[0])}"
            return matches_in_any_case(expression, lambda target: target.url_path)
    return False
