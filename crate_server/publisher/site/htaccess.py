"""Reading from a .htaccess file which files Apache would keep from an anonymous visitor. In doubt it is all of them."""

import fnmatch
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from crate_server.publisher.site.apache_syntax import Directive, directives

_REFUSING_FLAG = re.compile(r"[\[,](?:f|forbidden|g|gone|(?:r|redirect)=4\d\d)[,\]]", re.I)
_REFUSING_STATUS = re.compile(r"4\d\d|gone", re.I)
_RUNS_FILES = re.compile(r"php|cgi|server-parsed|includes|wsgi|perl|python|proxy:", re.I)
_ANYTHING = re.compile("")


@dataclass(frozen=True)
class Restrictions:
    """What a .htaccess restricts, as expressions for a file's name, its path below that folder, and its site path."""

    everything: bool = False
    names: tuple[re.Pattern[str], ...] = ()
    paths: tuple[re.Pattern[str], ...] = ()
    site_paths: tuple[re.Pattern[str], ...] = ()

    def cover(self, folder: str, name: str, prefix: str) -> bool:
        """`prefix` is the path of the site's root on its host, with both slashes."""
        return (
            self.everything
            or any(expression.search(name.rpartition("/")[2]) for expression in self.names)
            or any(expression.search(name[len(folder) :]) for expression in self.paths)
            or any(expression.search(start + name) for expression in self.site_paths for start in {"/", prefix})
        )


def read_restrictions(text: str) -> Restrictions | None:
    """None if it restricts nothing. Conditions (RewriteCond, If) are taken to hold."""
    found = list(_about_reading(text))
    open_scopes = {scope for scope, directive in found if _words(directive) == ["allow", "from", "all"]}
    names = []
    paths = []
    site_paths = []
    for scope, directive in found:
        name, *words = _words(directive)
        if _restricts(name, words) or (name == "order" and "".join(words) != "deny,allow" and scope not in open_scopes):
            names.append(scope)
        elif name in ("addhandler", "addtype", "addoutputfilter") and words and _RUNS_FILES.search(words[0]):
            names += [_compile(rf"\.{re.escape(word.lstrip('.'))}(\.|$)") for word in words[1:]]
        elif name == "rewriterule" and _REFUSING_FLAG.search("".join(words[2:])):
            paths.append(_compile(directive.arguments[0]))
        elif name in ("redirect", "redirectmatch") and len(words) > 1 and _REFUSING_STATUS.fullmatch(words[0]):
            target = directive.arguments[1]
            site_paths.append(_compile(target if name == "redirectmatch" else f"^{re.escape(target)}"))
    if not (names or paths or site_paths):
        return None
    return Restrictions(_ANYTHING in names, tuple(names), tuple(paths), tuple(site_paths))


def _restricts(name: str, words: list[str]) -> bool:
    match name:
        case "require":
            return words != ["all", "granted"]
        case "authtype":
            return words != ["none"]
        case "sslverifyclient":
            return words == ["require"]
        case "sethandler" | "forcetype" | "setoutputfilter":
            return _RUNS_FILES.search(" ".join(words)) is not None
    return name in ("deny", "sslrequire")


def _about_reading(text: str) -> Iterator[tuple[re.Pattern[str], Directive]]:
    """The directives that bear on GET, each with an expression for the file names that it applies to."""
    scopes: list[re.Pattern[str] | None] = [_ANYTHING]
    for directive in directives(text):
        scope = scopes[-1]
        if directive.name.startswith("</"):
            scopes = scopes[:-1] or scopes
        elif directive.name.startswith("<"):
            scopes.append(scope and _narrowed(scope, directive.name, directive.arguments))
            if scope and directive.name == "<requirenone":
                yield scope, Directive("deny", (), directive.line)
        elif scope:
            yield scope, directive


def _narrowed(scope: re.Pattern[str], section: str, arguments: Sequence[str]) -> re.Pattern[str] | None:
    if section in ("<limit", "<limitexcept"):
        lists_reading = not {"GET", "HEAD"}.isdisjoint(map(str.upper, arguments))
        return scope if lists_reading == (section == "<limit") else None
    if section in ("<files", "<filesmatch") and arguments:
        is_expression = section == "<filesmatch" or arguments[0] == "~"
        return _compile(arguments[-1] if is_expression else f"^{fnmatch.translate(arguments[0])}")
    return scope


def _words(directive: Directive) -> list[str]:
    return [directive.name, *map(str.lower, directive.arguments)]


def _compile(expression: str) -> re.Pattern[str]:
    """What Python cannot read as Apache does (negation, POSIX classes) matches everything."""
    if expression.startswith("!") or "[:" in expression:
        return _ANYTHING
    try:
        return re.compile(expression.replace("(?i)", ""), re.I)
    except (re.error, RecursionError, OverflowError):
        return _ANYTHING
