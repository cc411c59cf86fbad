"""Converting many files at once, in worker processes whose crash, hang or greed costs only the file in hand."""

import json
import os
import pickle
import tempfile
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from crate_server.analysis.child import kill_group
from crate_server.hub import StoredFile
from crate_server.migration.contained import ContainedFunction
from crate_server.migration.conversion import Converted, Original
from crate_server.migration.rules import Rule
from crate_server.migration.worker import JOB_NAME, Job, convert
from crate_server.storage import durable

_AHEAD = 8
"""Files for each worker that may be converted before they are stored."""
_MAX_ANSWER = 2**22


@dataclass(frozen=True)
class Conversion:
    """What came of one file: a derivative in `folder` with its digest, or else the reason for the `failure`."""

    original: StoredFile
    folder: Path
    converted: Converted | None = None
    sha256: str = ""
    failure: str = ""


class ConverterPool:
    """The workers of one run. They start when they are needed, in `working_folder`, and write below `scratch`."""

    def __init__(self, rule: Rule, scratch: Path, working_folder: Path, count: int) -> None:
        self._rule = rule
        self._scratch = scratch
        self._count = count
        self._threads = ThreadPoolExecutor(count)
        self._idle: SimpleQueue[ContainedFunction] = SimpleQueue()
        for _ in range(count):
            self._idle.put(
                ContainedFunction(
                    convert,
                    str(os.getpid()),
                    timeout=rule.timeout,
                    memory=rule.memory,
                    max_output=_MAX_ANSWER,
                    folder=working_folder,
                    watcher=self._watch,
                )
            )
        self._groups: set[int] = set()
        self._lock = threading.Lock()
        self._is_closed = False

    def batches(self, files: Iterable[tuple[StoredFile, Original]]) -> Iterator[list[Conversion]]:
        """The conversions as they end. Those of one batch are deleted when the next is asked for."""
        waiting = iter(files)
        running: set[Future[Conversion]] = set()
        while True:
            more = islice(waiting, _AHEAD * self._count - len(running))
            running.update(self._threads.submit(self._convert, file, original) for file, original in more)
            if not running:
                return
            ended, running = wait(running, return_when=FIRST_COMPLETED)
            batch = sorted((future.result() for future in ended), key=lambda conversion: conversion.original.path)
            yield batch
            for conversion in batch:
                durable.remove(conversion.folder)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._is_closed = True
            for group in self._groups:
                kill_group(group)
        self._threads.shutdown()
        while not self._idle.empty():
            self._idle.get().close()

    def _convert(self, file: StoredFile, original: Original) -> Conversion:
        folder = Path(tempfile.mkdtemp(dir=self._scratch))
        (folder / JOB_NAME).write_bytes(pickle.dumps(Job(self._rule, original, file.sha256)))
        worker = self._idle.get()
        try:
            result = worker.call(folder)
            if result.status != "ok" and self._rule.commands:
                worker.close()  # With whatever the command has left running.
        finally:
            self._idle.put(worker)
        if result.status != "ok":
            return Conversion(file, folder, failure=_clause(result.error or result.status))
        fields, sha256 = json.loads(result.data)
        values = {name: _tuples(value) for name, value in fields.items()} | {"file": folder / fields["file"]}
        return Conversion(file, folder, Converted(**values), sha256)

    def _watch(self, group: int) -> None:
        with self._lock:
            if group < 0:
                self._groups.discard(-group)
            elif self._is_closed:
                kill_group(group)
            else:
                self._groups.add(group)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _clause(message: str) -> str:
    """The runner writes sentences, and a converter clauses."""
    first, space, rest = " ".join(message.split()).removesuffix(".").partition(" ")
    return ("the" if first == "The" else first) + space + rest
