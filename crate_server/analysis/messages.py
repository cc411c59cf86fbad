"""What passes between an Analyser and the service that runs its tools. On the socket, each is one line of JSON."""

import json
from typing import Any, NamedTuple


class ServiceLimits(NamedTuple):
    """The settings of a service. A `cache_size` of 0 means no cache; a `private` folder is deleted at the end."""

    workers: int
    queue: int
    idle: float
    nice: int
    cache_size: int
    retry_failures: float
    private: bool


class ToolSpec(NamedTuple):
    """How to run one tool. `kind` is command, worker or function.

    `build` changes when the tool is upgraded; `fingerprint` covers that and every option that can change its output.
    """

    fingerprint: str
    build: str
    version: str
    kind: str
    words: list[str]
    folder: str
    plain_names: bool
    timeout: float
    max_output: int
    memory: int
    processes: int | None


class AnalysisRequest(NamedTuple):
    """A file to analyse. `key` is its entry in the cache."""

    key: str
    path: str
    root: str
    media_type: str
    sha256: str
    specs: list[ToolSpec]


class ToolResult(NamedTuple):
    """What came of running one tool on one file. `time` is in seconds since 1970.

    Unless the tool `was_asked` about the file, the result is that of its failed start, and is not cached.
    """

    status: str
    data: bytes = b""
    error: str | None = None
    exit: int | None = None
    version: str = ""
    time: int = 0
    was_asked: bool = True


def encode(message: object) -> bytes:
    return json.dumps(message, default=lambda data: data.decode("latin-1")).encode() + b"\n"


def decode_request(line: bytes) -> AnalysisRequest:
    request = AnalysisRequest(*json.loads(line))
    return request._replace(specs=[ToolSpec(*fields) for fields in request.specs])


def decode_results(results: dict[str, list[Any]]) -> dict[str, ToolResult]:
    return {
        fingerprint: ToolResult(status, data.encode("latin-1"), *rest)
        for fingerprint, (status, data, *rest) in results.items()
    }
