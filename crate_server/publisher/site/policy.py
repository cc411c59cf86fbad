"""The rules that say which names are public: the defaults, the site's own files, and `include` and `exclude`."""

import functools
import os
import stat
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from urllib.parse import quote, unquote, urlsplit

from protego import Protego

from crate_server import __version__
from crate_server.config.patterns import Pattern
from crate_server.config.user_files import decode_text
from crate_server.errors import UsageError
from crate_server.publisher.site import default_rules
from crate_server.publisher.site.files import SiteFile, signature_of
from crate_server.publisher.site.htaccess import Restrictions, read_restrictions
from crate_server.publisher.site.settings import Settings

_MAX_RULE_BYTES = 2**22


@dataclass(frozen=True)
class HtaccessRules:
    """A .htaccess file that restricts something. `folder` has its final slash, or is empty for the root."""

    folder: str
    restrictions: Restrictions


class Policy:
    """The rules as they stand now. Each check returns the reason to withhold, or None. Raises OSError."""

    def __init__(self, settings: Settings, root: bytes) -> None:
        self._include = _patterns(settings.include, False)
        self._exclude = _patterns(settings.exclude, True)
        robots = _rule_file_version(root + b"robots.txt")
        prefix = urlsplit(settings.base_url or "/").path
        self._prefix = unquote(prefix, errors="surrogateescape")
        self._robots_refuse = robots and _robots_rule(root + b"robots.txt", robots, prefix)
        self.fingerprint = ascii((__version__, root, settings.include, settings.exclude, robots, prefix))

    def check_folder(self, folder: str) -> str | None:
        """A reason that holds for all below a folder, given that none holds for its parent."""
        leaf = folder[:-1].rpartition("/")[2]
        if any(pattern.matches(folder) for pattern in self._exclude):
            return "excluded in the settings"
        if default_rules.is_hidden(leaf) and not any(pattern.names_hidden(leaf) for pattern in self._include):
            return "hidden"
        return None

    def closes_folder(self, htaccess: HtaccessRules) -> bool:
        return htaccess.restrictions.everything and not any(
            pattern.names_folder(htaccess.folder) for pattern in self._include
        )

    def check_name(self, name: str, htaccess_files: Sequence[HtaccessRules]) -> str | None:
        if self._exclude and any(pattern.matches(name) for pattern in self._exclude):
            return "excluded in the settings"
        included = [pattern for pattern in self._include if pattern.matches(name)]
        if "/." in f"/{name}":
            for segment in filter(default_rules.is_hidden, name.split("/")):
                if not any(pattern.names_hidden(segment) for pattern in included):
                    return "hidden"
        for htaccess in htaccess_files:
            is_covered = htaccess.restrictions.cover(htaccess.folder, name, self._prefix)
            if is_covered and not any(pattern.names_folder(htaccess.folder) for pattern in included):
                return f"restricted by {htaccess.folder}.htaccess"
        if included:
            return None
        if reason := default_rules.reason_in_name(name):
            return reason
        return "disallowed by robots.txt" if self._robots_refuse and self._robots_refuse(name) else None

    def check_content(self, name: str, file: SiteFile) -> str | None:
        named = any(pattern.text == name for pattern in self._include)
        return "private key" if not named and default_rules.is_private_key(name, file) else None


def read_htaccess(folder: str, real: bytes) -> HtaccessRules | None:
    """Raises OSError if there is a .htaccess that cannot be read."""
    version = _rule_file_version(real + b".htaccess")
    restrictions = _restrictions(real + b".htaccess", version) if version else None
    return HtaccessRules(folder, restrictions) if restrictions else None


@functools.lru_cache(maxsize=64)
def _patterns(texts: tuple[str, ...], ignore_case: bool) -> list[Pattern]:
    return [Pattern(text, ignore_case=ignore_case) for text in texts]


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
def _restrictions(path: bytes, _version: str) -> Restrictions | None:
    return read_restrictions(_read_rules(path))


@functools.lru_cache(maxsize=8)
def _robots_rule(path: bytes, _version: str, prefix: str) -> Callable[[str], bool]:
    robots = Protego.parse(_read_rules(path))
    # On a site below a prefix, people write these paths both with it and without.
    starts = {"/", prefix}

    @functools.lru_cache(maxsize=2**13)
    def refuses(name: str) -> bool:
        escaped = quote(name, errors="surrogateescape")
        return not all(robots.can_fetch(start + escaped, "*") for start in starts)

    return refuses
