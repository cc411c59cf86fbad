"""Breaches of the OCFL specification, each with its validation code.

One that endangers content or history is a refusal. Any other is a warning.
"""

from crate_server.config.terminal import printable
from crate_server.spokes.model import InvalidSourceError

_MAX_SHOWN = 3


def refusal(code: str, clause: str) -> InvalidSourceError:
    return InvalidSourceError(f"{printable(clause[:1000])} (OCFL {code})")


class Faults:
    """The breaches that an import can live with. Those of one code make one sentence."""

    def __init__(self) -> None:
        self._clauses: dict[str, dict[str, None]] = {}

    def add(self, code: str, clause: str) -> None:
        self._clauses.setdefault(code, {})[printable(clause[:1000])] = None

    def errors(self) -> list[str]:
        """The codes of the rules that an object must keep, as against those that it should."""
        return sorted(code for code in self._clauses if code.startswith("E"))

    def sentences(self) -> tuple[str, ...]:
        return tuple(_sentence(code, list(clauses)) for code, clauses in sorted(self._clauses.items()))


def _sentence(code: str, clauses: list[str]) -> str:
    more = f"; and {len(clauses) - _MAX_SHOWN:,} more like these" if len(clauses) > _MAX_SHOWN else ""
    return f"OCFL {code}: {'; '.join(clauses[:_MAX_SHOWN])}{more}."
