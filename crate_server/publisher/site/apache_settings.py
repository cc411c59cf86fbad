"""Settings in the style of the paper's mod_oai, turned into the table that a TOML file would give."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from crate_server.config.user_files import suggestion
from crate_server.errors import UsageError
from crate_server.publisher.site.apache_syntax import Directive, directives

DEFAULT_MOUNT = "/modoai"
_APACHE_LINE = re.compile(
    r"^[ \t]*(?:<(?:location|modoai_plugin)\b|(?:modoai_\w+|documentroot)[ \t]+[^\s=])", re.I | re.M
)
_ALIASES = {"documentroot": "root", "serveradmin": "admin_email"}
_LISTS = {"include", "exclude", "allow", "tokens", "trusted_proxies", "mime", "path", "files"}
_TEXTS = {"root", "state_dir", "url_prefix", "name", "label", "exec", "worker", "version", "use", "home"}
_SWITCHES = {"on": True, "true": True, "off": False, "false": False}
_ONE_LINE = ("label", "exec", "version", "mime")
_HANDLER_DIRECTIVES = ("sethandler", "modoai_oai_active")


def is_apache_style(text: str) -> bool:
    return _APACHE_LINE.search(text) is not None


def parse_apache_settings(text: str, name: str, keys: Collection[str]) -> dict[str, Any]:
    # Text that was copied from the paper has curly quotes.
    text = text.replace("\u201c", '"').replace("\u201d", '"')
    reader = _SettingsReader(directives(text, percent_comments=True), name, keys)
    reader.read_block(None)
    return reader.table | ({"plugin": reader.plugins} if reader.plugins else {})


class _SettingsReader:
    """A reader of Apache-style directives, which collects them in `table` and `plugins`."""

    def __init__(self, source: Iterator[Directive], name: str, keys: Collection[str]) -> None:
        self._source = source
        self._name = name
        self._settings = {f"modoai_{key}": key for key in keys} | _ALIASES
        self.table: dict[str, Any] = {}
        self.plugins: list[dict[str, Any]] = []

    def read_block(self, location: Directive | None) -> bool:
        """Returns whether the block switches the endpoint on."""
        is_endpoint = False
        for directive in self._inside(location):
            if directive.name == "<location" and not location:
                self._read_location(directive)
            elif directive.name == "<modoai_plugin":
                self.plugins.append({})
                for line in self._inside(directive):
                    self._store(self.plugins[-1], line.name, line)
            elif directive.name == "modoai_plugin":
                self._read_one_line_plugin(directive)
            elif directive.name in _HANDLER_DIRECTIVES:
                if "".join(directive.arguments).lower() not in ("on", "modoai-handler"):
                    raise self._error(directive, "turns the endpoint off, so there is nothing to serve; remove it.")
                is_endpoint = True
            elif directive.name in self._settings:
                self._store(self.table, self._settings[directive.name], directive)
            else:
                known = [*self._settings, *_HANDLER_DIRECTIVES]
                raise self._error(directive, f"has the unknown {directive.name!r}; {suggestion(directive.name, known)}")
        return is_endpoint

    def _read_location(self, location: Directive) -> None:
        """The block of the endpoint gives the mount. Any other limits its plugins to that part of the site."""
        if len(location.arguments) != 1:
            raise self._error(location, "must name one path, as in <Location /modoai>.")
        first = len(self.plugins)
        path = location.arguments[0].rstrip("/")
        if self.read_block(location) or path == self.table.get("mount", DEFAULT_MOUNT):
            self.table["mount"] = path
        elif path:
            for plugin in self.plugins[first:]:
                plugin.setdefault("path", f"{path.lstrip('/')}/**")

    def _read_one_line_plugin(self, directive: Directive) -> None:
        words = directive.arguments
        if len(words) < len(_ONE_LINE):
            raise self._error(directive, 'must read: modoai_plugin LABEL "COMMAND %s" "VERSION COMMAND" MIME.')
        self.plugins.append(dict(zip(_ONE_LINE, [*words[:3], list(words[3:])], strict=True)))

    def _inside(self, opening: Directive | None) -> Iterator[Directive]:
        for directive in self._source:
            if opening and directive.name == opening.name.replace("<", "</"):
                return
            if directive.name.startswith("</") and directive.name != "</ifmodule":
                if opening:
                    break
                raise self._error(directive, "closes a block that is not open; remove it.")
            if directive.name not in ("<ifmodule", "</ifmodule"):
                yield directive
        if opening:
            raise self._error(opening, f"opens a block that is not closed; add {opening.name.replace('<', '</')}>.")

    def _store(self, table: dict[str, Any], key: str, directive: Directive) -> None:
        words = directive.arguments
        if key in _LISTS and words:
            table.setdefault(key, []).extend(words)
        elif len(words) != 1:
            raise self._error(directive, f"must give {directive.name} one value; put quotes round one with spaces.")
        elif key in table:
            raise self._error(directive, f"sets {directive.name} a second time; remove one.")
        elif key not in _TEXTS and re.fullmatch(r"[0-9]{1,18}(\.[0-9]+)?", words[0]):
            table[key] = float(words[0]) if "." in words[0] else int(words[0])
        else:
            table[key] = words[0] if key in _TEXTS else _SWITCHES.get(words[0].lower(), words[0])

    def _error(self, directive: Directive, problem: str) -> UsageError:
        return UsageError(f"Line {directive.line} of {self._name} {problem}")
