"""The rules that say which names are public: the defaults, the site's own files, and `include` and `exclude`."""

import functools
import os
import stat
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from urllib.parse import quote, unquote, urlsplit

from protego import Protego

from crate_server import __version__
from crate_server.config.patterns import compiled_patterns
from crate_server.config.user_files import decode_text
from crate_server.errors import UsageError
from crate_server.publisher.site import default_rules
from crate_server.publisher.site.apache_conditions import Target
from crate_server.publisher.site.apache_sections import Restriction
from crate_server.publisher.site.apache_syntax import Directive
from crate_server.publisher.site.files import SOURCE, SiteFile, Withheld, signature_of
from crate_server.publisher.site.htaccess import read_restrictions
from crate_server.publisher.site.settings import Settings

EXCLUDED = Withheld("excluded in the settings")
HIDDEN = Withheld("hidden")
_MAX_RULE_BYTES = 2**22


@dataclass(frozen=True)
class HtaccessRules:
    """A .htaccess file that restricts something. `folder` has its final slash, or is empty for the root."""

    folder: str
    restrictions: tuple[Restriction, ...]


@dataclass(frozen=True)
class Restricted(Withheld):
    """A name that this directive of the .htaccess in `folder` keeps from visitors."""

    folder: str
    directive: Directive


class Policy:
    """The rules as they stand now, for names below the root. A check returns None or the refusal, or raises OSError."""

    def __init__(self, settings: Settings, root: bytes) -> None:
        self._include = compiled_patterns(settings.include)
        self._exclude = compiled_patterns(settings.exclude, ignore_case=True)
        self._base_url = settings.base_url
        robots = _rule_file_version(root + b"robots.txt")
        prefix = urlsplit(settings.base_url or "/").path + settings.url_prefix[1:]
        # On a site below a prefix, people write paths both with it and without.
        self._starts = {"/", unquote(prefix, errors="surrogateescape")}
        self._robots_refuse = robots and _robots_rule(root + b"robots.txt", robots, prefix)
        chosen = (settings.include, settings.exclude, settings.listing, settings.site_url)
        self.fingerprint = ascii((__version__, root, *chosen, robots, prefix))

    def check_folder(self, folder: str) -> Withheld | None:
        """A refusal that holds for all below a folder, given that none holds for its parent."""
        leaf = folder[:-1].rpartition("/")[2]
        if any(pattern.matches(folder) for pattern in self._exclude):
            return EXCLUDED
        if default_rules.is_hidden(leaf) and not any(pattern.names_hidden(leaf) for pattern in self._include):
            return HIDDEN
        return None

    def read_htaccess(self, folder: str, real: bytes) -> HtaccessRules | Withheld | None:
        """What the folder's .htaccess restricts, or the refusal if that is the whole folder."""
        version = _rule_file_version(real + b".htaccess")
        restrictions = _restrictions(real + b".htaccess", version, self._base_url) if version else ()
        total = next((restriction for restriction in restrictions if restriction.covers_everything), None)
        if total and not any(pattern.names_folder(folder) for pattern in self._include):
            return _restricted(folder, total)
        return HtaccessRules(folder, restrictions) if restrictions else None

    def check_name(self, name: str, htaccess_files: Sequence[HtaccessRules], allow_source: bool) -> Withheld | None:
        if self._exclude and any(pattern.matches(name) for pattern in self._exclude):
            return EXCLUDED
        included = [pattern for pattern in self._include if pattern.matches(name)]
        if "/." in f"/{name}":
            for segment in filter(default_rules.is_hidden, name.split("/")):
                if not any(pattern.names_hidden(segment) for pattern in included):
                    return HIDDEN
        for htaccess in htaccess_files:
            if not any(pattern.names_folder(htaccess.folder) for pattern in included):
                targets = [Target(name[len(htaccess.folder) :], start + name) for start in self._starts]
                for restriction in htaccess.restrictions:
                    if any(map(restriction.covers, targets)):
                        return _restricted(htaccess.folder, restriction)
        if included:
            return None
        if not allow_source and default_rules.is_source(name):
            return SOURCE
        if reason := default_rules.reason_in_name(name):
            return Withheld(reason)
        return Withheld("disallowed by robots.txt") if self._robots_refuse and self._robots_refuse(name) else None

    def check_content(self, name: str, file: SiteFile) -> Withheld | None:
        if any(pattern.text == name for pattern in self._include):
            return None
        if secret := default_rules.secret_in(name, file):
            return Withheld(secret)
        is_script = default_rules.is_script_in_disguise(name, file) and not self._is_included(name)
        return Withheld(SOURCE.reason) if is_script else None

    def is_source(self, name: str) -> bool:
        return default_rules.is_source(name) and not self._is_included(name)

    def _is_included(self, name: str) -> bool:
        return any(pattern.matches(name) for pattern in self._include)


def _restricted(folder: str, restriction: Restriction) -> Restricted:
    return Restricted(f"restricted by {folder}.htaccess", folder, restriction.directive)


def _rule_file_version(path: bytes) -> str | None:
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    # A file that was written this instant may be written again under the same signature.
    return signature_of(status) if SiteFile(path, path, status).is_settled() else os.urandom(8).hex()


def _read_rules(path: bytes) -> str:
    with open(path, "rb") as file:
        data = file.read(_MAX_RULE_BYTES + 1)
    name = os.fsdecode(os.path.basename(path))
    if len(data) > _MAX_RULE_BYTES:
        raise OSError(f"{name} is larger than {_MAX_RULE_BYTES // 2**20} MiB")
    try:
        return decode_text(data, os.fsdecode(path))
    except UsageError:
        raise OSError(f"{name} is not text") from None


@functools.lru_cache(maxsize=1024)
def _restrictions(path: bytes, _version: str, base_url: str | None) -> tuple[Restriction, ...]:
    return read_restrictions(_read_rules(path), base_url)


@functools.lru_cache(maxsize=8)
def _robots_rule(path: bytes, _version: str, prefix: str) -> Callable[[str], bool]:
    robots = Protego.parse(_read_rules(path))
    starts = {"/", prefix}

    @functools.lru_cache(maxsize=2**13)
    def refuses(name: str) -> bool:
        escaped = quote(name, errors="surrogateescape")
        return not all(robots.can_fetch(start + escaped, "*") for start in starts)

    return refuses
