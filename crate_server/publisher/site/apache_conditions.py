"""Apache's conditions, as they turn out for an ordinary anonymous visitor.

A Test is True, False, None where we cannot tell, or a function that gives one of those for each file.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple
from urllib.parse import quote, urlsplit


class Target(NamedTuple):
    """A requested file: its path below the folder of the .htaccess, and its path on the host."""

    relative: str
    url_path: str


Test = bool | None | Callable[[Target], bool | None]

_BROWSER = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"
# A condition shuts out everyone only if it holds for all the values of its variable.
_VALUES = {
    "http_user_agent": (_BROWSER,),
    "request_method": ("GET",),
    "server_protocol": ("HTTP/1.1", "HTTP/2.0"),
    "https": ("on", "off"),
    "server_port": ("443", "80"),
    "request_scheme": ("https", "http"),
    "http_accept": ("*/*",),
    "http_accept_language": ("en",),
    "http_accept_encoding": ("gzip",),
    "query_string": ("",),
    "remote_user": ("",),
}
_ADDRESSES = ("8.8.4.4", "91.64.0.9", "177.32.1.200")
_ADDRESS_VARIABLES = ("remote_addr", "remote_host", "conn_remote_addr")
_FORWARDED_VARIABLES = ("http_x_forwarded_for", "http_x_real_ip")
# Variables that, by their names, mark robots or hold a country. An ordinary visitor is on no such list.
_SOME_VISITORS = re.compile(r"bots?\Z|spam|spider|crawler|\A(?:geoip|mm)_")
_UNKNOWN_SITE = "https://site.invalid/"
_REQUESTED_FILE = re.compile(r"%\{(?:REQUEST|SCRIPT)_FILENAME\}|%\{DOCUMENT_ROOT\}/?%\{REQUEST_URI\}", re.I)
_EXTENSION_TEST = re.compile(r"(?:\^?\.[*+])?\\\.\(?[\w|?]+\)?\$")
_COMPARISON = re.compile(
    r"""%\{([\w:-]+)\}\s*(=~|!~|==|!=)\s*(?:m?([/#])(.*?)\3(i?)|'([^'%$\\]*)'|"([^"%$\\]*)"|([\w.-]+))"""
)
_FROM_NETWORK = re.compile(r"""(?:-R|%\{REMOTE_ADDR\}\s+-ipmatch)\s*["']?([\w.:/]+)["']?""")
_EXPRESSION_TOKEN = re.compile(rf"{_COMPARISON.pattern}|{_FROM_NETWORK.pattern}|&&|\|\||\S")
_MAX_TOKENS = 200
_POSIX_CLASSES = {"alnum": "a-zA-Z0-9", "alpha": "a-zA-Z", "digit": "0-9", "space": r"\s", "cntrl": r"\x00-\x1f\x7f"}


def outcome(test: Test, target: Target) -> bool | None:
    try:
        return test(target) if callable(test) else test
    except RecursionError:
        return None


def negated(test: Test) -> Test:
    if callable(test):
        return lambda target: None if (holds := test(target)) is None else not holds
    return None if test is None else not test


def any_of(tests: Iterable[Test]) -> Test:
    remaining = [test for test in tests if test is not False]
    if True in remaining or not any(map(callable, remaining)):
        return True if True in remaining else None if remaining else False
    return _AnyOf([part for test in remaining for part in (test.tests if isinstance(test, _AnyOf) else [test])])


class _AnyOf:
    """A test that holds if any of `tests` does. It is kept flat, since a block list may have thousands."""

    def __init__(self, tests: list[Test]) -> None:
        self.tests = tests

    def __call__(self, target: Target) -> bool | None:
        outcomes = [outcome(test, target) for test in self.tests]
        return True if True in outcomes else None if None in outcomes else False


def all_of(tests: Iterable[Test]) -> Test:
    return negated(any_of(map(negated, tests)))


def matches(expression: str, text_of: Callable[[Target], str], *, ignore_case: bool = False) -> Test:
    search = _searcher(expression, ignore_case)
    return search and (lambda target: search(text_of(target)))


def matches_in_any_case(expression: str, text_of: Callable[[Target], str]) -> Test:
    """For a rule that refuses, as the disk may ignore case. With a negative lookahead, either may match more."""
    exact = matches(expression, text_of) if re.search(r"\(\?<?!|\[\^", expression) else False
    loose = matches(expression, text_of, ignore_case=True)
    return loose if exact is False else any_of([exact, loose])


def is_everyone(network: str) -> bool | None:
    """Whether an address or network in a rule stands for all visitors. None for half of them."""
    mask = network.partition("/")[2]
    return None if mask in ("1", "128.0.0.0") else network.lower() == "all" or mask in ("0", "0.0.0.0")


class Visitor:
    """An ordinary anonymous visitor of the site at `site_url`. `variables` are those that SetEnvIf has set.

    With `trusts_referrers`, the referring sites that a rule admits are taken to include this one.
    """

    def __init__(self, site_url: str | None, *, trusts_referrers: bool = False) -> None:
        self.site_url = site_url
        self._trusts_referrers = trusts_referrers
        self.variables: dict[str, Test] = {"redirect_status": False}

    def has_variable(self, name: str) -> Test:
        """For `env=NAME` and `env=!NAME`. One that this file never sets may be set by another, for anyone."""
        variable = name.lstrip("!").lower()
        is_set = self.variables.get(variable, False if _SOME_VISITORS.search(variable) else None)
        return negated(is_set) if name.startswith("!") else is_set

    def comes_from(self, expression: str, ignore_case: bool) -> Test:
        """Whether the Referer of a visitor who follows one of the site's own links matches."""
        search = _searcher(expression, ignore_case)
        return search and (self._trusts_referrers or search(self.site_url or _UNKNOWN_SITE))

    def meets(self, variable: str, expression: str, *, inverted: bool = False, ignore_case: bool = False) -> Test:
        """Whether a server variable, such as HTTP_REFERER or HTTP:Cookie, matches; or if `inverted`, does not."""
        name = re.sub("[:-]", "_", variable.lower())
        if (search := _searcher(expression, ignore_case)) is None:
            return None

        def holds(values: Iterable[str]) -> bool:
            return all(search(value) != inverted for value in values)

        # Where the root is on the disk makes no difference to a file's extension.
        if name == "request_uri" or (name.endswith("_filename") and _EXTENSION_TEST.fullmatch(expression)):
            return lambda target: holds([target.url_path])
        if name == "the_request":
            return lambda target: holds([f"GET {quote(target.url_path, errors='surrogateescape')} HTTP/1.1"])
        if name in _ADDRESS_VARIABLES or name in _FORWARDED_VARIABLES:
            # A visitor is on no list, whether that admits or refuses, and may or may not come through a proxy.
            return all(map(search, _ADDRESSES)) != inverted and (name in _ADDRESS_VARIABLES or holds([""]))
        if name == "http_referer":
            return holds(["", self.site_url or _UNKNOWN_SITE]) and not (inverted and self._trusts_referrers)
        if name in ("http_host", "server_name"):
            return holds([urlsplit(self.site_url).netloc]) if self.site_url else None
        if name.startswith("env_"):
            return holds([""]) if self.has_variable(variable[4:]) is False else None
        return holds(_VALUES.get(name, [""])) if name in _VALUES or name.startswith("http_") else None

    def meets_rewrite_condition(self, variable: str, expression: str, ignore_case: bool) -> Test:
        inverted = expression.startswith("!")
        expression = expression.removeprefix("!")
        if variable.lower() == "expr":
            return None if inverted else self.meets_expression(expression)
        if expression in ("-f", "-s", "-d") and _REQUESTED_FILE.fullmatch(variable):
            return (expression != "-d") != inverted
        if expression.startswith(("-", "<", ">")) or not re.fullmatch(r"%\{[\w:-]+\}", variable):
            return None
        if expression.startswith("="):
            expression = f"^{re.escape(expression[1:].strip(chr(34)))}$"
        return self.meets(variable[2:-1], expression, inverted=inverted, ignore_case=ignore_case)

    def meets_expression(self, text: str) -> Test:
        """Understands comparisons of one variable, with !, &&, || and parentheses."""
        tokens = [match[0] for match in _EXPRESSION_TOKEN.finditer(text)][::-1]
        if len(tokens) > _MAX_TOKENS:
            return None
        try:
            test = self._read_alternatives(tokens)
        except (IndexError, ValueError):
            return None
        return None if tokens else test

    def _read_alternatives(self, tokens: list[str]) -> Test:
        """Takes what it reads from the end of `tokens`."""
        alternatives = [[self._read_operand(tokens)]]
        while tokens and tokens[-1] in ("&&", "||"):
            if tokens.pop() == "||":
                alternatives.append([])
            alternatives[-1].append(self._read_operand(tokens))
        return any_of(map(all_of, alternatives))

    def _read_operand(self, tokens: list[str]) -> Test:
        token = tokens.pop()
        if token == "!":
            return negated(self._read_operand(tokens))
        if token == "(":
            test = self._read_alternatives(tokens)
            if tokens.pop() == ")":
                return test
        elif network := _FROM_NETWORK.fullmatch(token):
            return is_everyone(network[1])
        elif match := _COMPARISON.fullmatch(token):
            expression = match[4] if match[3] else f"^{re.escape(match[6] or match[7] or match[8] or '')}$"
            inverted = match[2].startswith("!")
            if match[1].upper() == "HTTP_REFERER" and not inverted and not self._trusts_referrers:
                # The comparison may admit or refuse, so it is judged for one visitor.
                return self.comes_from(expression, bool(match[5]))
            return self.meets(match[1], expression, inverted=inverted, ignore_case=bool(match[5]))
        raise ValueError(token)


def _searcher(expression: str, ignore_case: bool) -> Callable[[str], bool] | None:
    """Searches bytes, as Apache does. None for what Python would read in another way."""
    for name, characters in _POSIX_CLASSES.items():
        expression = expression.replace(f"[:{name}:]", characters)
    if re.search(r"\[:\^?\w+:\]|(?<!\\)\[\[", expression):
        return None
    flags = re.S | (re.I if ignore_case or "(?i)" in expression else 0)
    try:
        pattern = re.compile(expression.replace("(?i)", "").encode(errors="surrogateescape"), flags)
    except (re.error, RecursionError, OverflowError):
        return None
    return lambda text: pattern.search(text.encode(errors="surrogateescape")) is not None
