"""How and when a snapshot was captured, and what was left out, as the significant properties of its representation."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from crate_server.hub.model import Capture, Head, Omission

_OPTION = "option."
_OMISSION = "omission."


def capture_properties(head: Head) -> Iterator[tuple[str, object]]:
    yield "captured", head.captured
    if capture := head.capture:
        yield "method", capture.method
        yield "address", capture.address
        yield from ((_OPTION + name, value) for name, value in capture.options)
    if head.omissions is not None:
        yield "complete", "false" if head.omissions else "true"
    for number, omission in enumerate(head.omissions or ()):
        prefix = f"{_OMISSION}{number}."
        yield prefix + "reason", omission.reason
        yield prefix + "count", omission.count
        yield prefix + "detail", omission.detail
        yield from ((prefix + "path", path) for path in omission.paths)


def read_capture_facts(pairs: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """The Head's fields `captured`, `capture` and `omissions`."""
    stated: dict[str, Any] = dict(pairs)
    options = tuple((name.removeprefix(_OPTION), value) for name, value in pairs if name.startswith(_OPTION))
    paths: dict[str, list[str]] = defaultdict(list)
    for name, value in pairs:
        if name.startswith(_OMISSION) and name.endswith(".path"):
            paths[name.removesuffix("path")].append(value)
    prefixes = (name.removesuffix("reason") for name in stated if name.startswith(_OMISSION) and ".reason" in name)
    omissions = tuple(
        Omission(stated[key + "reason"], int(stated[key + "count"]), tuple(paths[key]), stated.get(key + "detail"))
        for key in prefixes
    )
    if stated.get("complete") not in (("false",) if omissions else ("true", None)):
        raise ValueError("whether it is complete does not agree with what it left out")
    return {
        "captured": stated.get("captured"),
        "capture": Capture(stated["method"], stated["address"], options) if "method" in stated else None,
        "omissions": omissions if "complete" in stated else None,
    }
