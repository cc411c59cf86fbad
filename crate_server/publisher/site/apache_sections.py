"""The nested sections of a .htaccess, and the restrictions that are found in them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from crate_server.publisher.site.apache_conditions import (
    Target,
    Test,
    outcome,
)
from crate_server.publisher.site.apache_syntax import Directive

_USUAL_MODULE = re.compile(r"(?:mod_)?(?:authz_core|authz_host|access_compat|setenvif|rewrite)(?:\.c|_module)", re.I)


class Restriction(NamedTuple):
    """A line of a .htaccess, and the test for the files that it keeps from visitors."""

    directive: Directive
    test: Test

    def covers(self, target: Target) -> bool:
        return outcome(self.test, target) is not False

    @property
    def covers_everything(self) -> bool:
        return not callable(self.test)


@dataclass
class Section:
    """A directive, with those that it encloses if it opens a section."""

    directive: Directive
    children: list["Section"] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [argument.lower() for argument in self.directive.arguments]

    def descendants(self) -> Iterator["Section"]:
        for child in self.children:
            yield child
            yield from child.descendants()

    def members(self) -> Iterator["Section"]:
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
