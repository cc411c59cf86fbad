"""The verdict that any plugin can give in the first line of its output, as docs/writing-plugins.md describes."""

import json
import re
from typing import Any, NamedTuple

from crate_server.crate import Description
from crate_server.hub.characterisation.opinions import tidy
from crate_server.hub.characterisation.verdicts import ENDED, Verdict, with_codes

LINE_VALIDATORS = {"verapdf": "veraPDF", "vnu": "Nu HTML checker"}
"""The stock plugins that give their verdicts in this way, and their names."""
_KEY = b'"crate_verdict"'
_MAX_LINE = 2**14
_CODE = re.compile(r"[\w.:/-]{1,40}", re.ASCII)


class VerdictLine(NamedTuple):
    """A first line that gives a verdict. That is None if the tool says that the file is not of its kind."""

    verdict: Verdict | None


def verdict_line_of(description: Description) -> bytes | None:
    data = description.data
    if description.status not in ENDED or not isinstance(data, bytes) or not data.startswith(b"{"):
        return None
    line = data[:_MAX_LINE].partition(b"\n")[0].strip()
    return line if _KEY in line else None


def read_verdict_line(name: str, description: Description, head: bytes) -> VerdictLine | None:
    line = verdict_line_of(description)
    # A tool that merely prints the file must not let the file pass judgement on itself.
    if line is None or line[:1024] in head:
        return None
    try:
        return VerdictLine(_verdict(name, json.loads(line)))
    except (ValueError, LookupError, TypeError, RecursionError):
        return VerdictLine(Verdict("not checked", f"{name} gave a verdict that cannot be understood", is_gap=True))


def _verdict(name: str, fields: dict[str, Any]) -> Verdict | None:
    match fields:
        case {"crate_verdict": "not applicable"}:
            return None
        case {"crate_verdict": "not checked", "reason": str(reason)} if tidy(reason):
            return Verdict("not checked", f"{name} did not check it: {tidy(reason)}", is_gap=True)
        case {"crate_verdict": "valid" | "invalid", "covers": str(covers)} if tidy(covers):
            codes = fields.get("codes", [])
            if isinstance(codes, list):
                validity = fields["crate_verdict"]
                note = f"{name}: {validity} as {tidy(covers)}"
                return Verdict(validity, with_codes(note, filter(_CODE.fullmatch, map(str, codes))))
    raise ValueError
