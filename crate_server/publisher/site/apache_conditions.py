"""Apache's conditions, as they turn out for an ordinary anonymous visitor.

A Test is True, False, None where we cannot tell, or a function that gives one of those for each file.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from crate_server.webcontent.media_types import read_name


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
_ADDRESS_VARIABLES = ("remote_addr", "remote_host", "conn_remote_addr", "http_x_forwarded_for", "http_x_real_ip")
_ADDRESSES = ("8.8.4.4", "91.64.0.9", "177.32.1.200")
_EMBEDDED_TYPES = ("image/", "audio/", "video/", "font/", "text/css", "text/javascript")
_COMPARISON = re.compile(r"""%\{([\w:-]+)\}\s*(=~|!~|==|!=)\s*(?:m?([/#])(.*)\3(i?)|(["'])([^"']*)\6)""")
_FROM_NETWORK = re.compile(r"""(!?)\s*(?:-R|%\{REMOTE_ADDR\}\s+-ipmatch)\s*["']([^"']+)["']""")


def outcome(test: Test, target: Target) -> bool | None:
    return test(target) if callable(test) else test


def negated(test: Test) -> Test:
    if callable(test):
        return lambda target: None if (holds := test(target)) is None else not holds
    return None if test is None else not test


def any_of(tests: Iterable[Test]) -> Test:
    remaining = [test for test in tests if test is not False]
    if True in remaining or not any(map(callable, remaining)):
        return True if True in remaining else None if remaining else False

    def for_file(target: Target) -> bool | None:
        outcomes = [outcome(test, target) for test in remaining]
        return True if True in outcomes else None if None in outcomes else False

    return for_file


def all_of(tests: Iterable[Test]) -> Test:
    return negated(any_of(map(negated, tests)))


def matches(expression: str, text_of: Callable[[Target], str], *, ignore_case: bool = True) -> Test:
    pattern = _compiled(expression, ignore_case)
    return pattern and (lambda target: pattern.search(text_of(target)) is not None)


def is_everyone(network: str) -> bool:
    """Whether an address or network in a rule is so wide that it stands for all visitors."""
    return network.lower() == "all" or network.partition("/")[2] in ("0", "1", "0.0.0.0")


class Visitor:
    """An ordinary anonymous visitor of the site at `site_url`. `variables` are those that SetEnvIf has set."""

    def __init__(self, site_url: str | None) -> None:
        self._site_url = site_url
        self.variables: dict[str, Test] = {}

    def has_variable(self, name: str) -> Test:
        """For `env=NAME` and `env=!NAME`."""
        is_set = self.variables.get(name.lstrip("!").lower(), False)
        return negated(is_set) if name.startswith("!") else is_set

    def comes_from(self, expression: str) -> Test:
        """Whether the Referer of a visitor who follows one of the site's own links matches."""
        pattern = _compiled(expression, ignore_case=True)
        return pattern and pattern.search(self._site_url or "") is not None

    def meets(self, variable: str, expression: str, *, inverted: bool = False, ignore_case: bool = False) -> Test:
        """Whether a server variable, such as HTTP_REFERER or HTTP:Cookie, matches; or if `inverted`, does not."""
        name = re.sub("[:-]", "_", variable.lower())
        if (pattern := _compiled(expression, ignore_case)) is None:
            return None

        def holds(values: Iterable[str]) -> bool:
            return all((pattern.search(value) is None) == inverted for value in values)

        if name == "request_uri":
            return lambda target: holds([target.url_path])
        if name == "the_request":
            return lambda target: holds([f"GET {quote(target.url_path, errors='surrogateescape')} HTTP/1.1"])
        if name in _ADDRESS_VARIABLES:
            # A visitor is on no list, whether that admits or refuses.
            return all(map(pattern.search, _ADDRESSES)) != inverted
        if name == "http_referer":
            if not holds(["", *filter(None, [self._site_url])]):
                return False
            # Hotlink protection lets the site's own pages embed a file, whatever the site is called.
            return (lambda target: not _is_embedded(target)) if inverted else True
        if name in ("http_host", "server_name"):
            return holds([urlsplit(self._site_url).netloc]) if self._site_url else None
        if name.startswith("env_"):
            return holds([""]) if self.has_variable(variable[4:]) is False else None
        return holds(_VALUES.get(name, [""])) if name in _VALUES or name.startswith("http_") else None

    def meets_rewrite_condition(self, variable: str, expression: str, ignore_case: bool) -> Test:
        inverted = expression.startswith("!")
        expression = expression.removeprefix("!")
        if variable.lower() == "expr":
            return None if inverted else self.meets_expression(expression)
        if not re.fullmatch(r"%\{[\w:-]+\}", variable):
            return None
        if expression in ("-f", "-d") and variable.upper() in ("%{REQUEST_FILENAME}", "%{SCRIPT_FILENAME}"):
            return (expression == "-f") != inverted
        if expression.startswith(("-", "<", ">")):
            return None
        if expression.startswith("="):
            expression = f"^{re.escape(expression[1:].strip(chr(34)))}$"
        return self.meets(variable[2:-1], expression, inverted=inverted, ignore_case=ignore_case)

    def meets_expression(self, text: str) -> Test:
        """Understands comparisons of one variable, joined by && and ||, without parentheses."""
        return any_of(all_of(map(self._meets_comparison, either.split("&&"))) for either in text.split("||"))

    def _meets_comparison(self, text: str) -> Test:
        if network := _FROM_NETWORK.fullmatch(text.strip()):
            return is_everyone(network[2]) != bool(network[1])
        if not (match := _COMPARISON.fullmatch(text.strip())):
            return None
        expression = match[4] if match[3] else f"^{re.escape(match[7])}$"
        return self.meets(match[1], expression, inverted=match[2].startswith("!"), ignore_case=bool(match[5]))


def _is_embedded(target: Target) -> bool:
    return (read_name(target.relative).media_type or "").startswith(_EMBEDDED_TYPES)


def _compiled(expression: str, ignore_case: bool) -> re.Pattern[str] | None:
    """None for what Python does not read as Apache does, such as POSIX classes."""
    if "[:" in expression or "[[" in expression:
        return None
    try:
        return re.compile(expression.replace("(?i)", ""), re.I if ignore_case or "(?i)" in expression else 0)
    except (re.error, RecursionError, OverflowError):
        return None
