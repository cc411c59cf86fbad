"""Characterising stored files and reading their links, on a second core while the next files arrive.

Work is handed over as batch files in the spool folder. A helper process takes them from the first; at the commit the
update takes them from the last, and whatever the helper left undone. So the helper can only save time.
"""

import gc
import logging
import marshal
import os
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import astuple, replace
from functools import cached_property
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from crate_server.crate import Description
from crate_server.hub import layout
from crate_server.hub.index.page_links import read_page_links
from crate_server.hub.index.records import decode_file, encode, version_of
from crate_server.hub.model import Findings, StoredFile
from crate_server.hub.writing.change_history import with_change_history
from crate_server.webcontent.pages import WebPage, bare_type

if TYPE_CHECKING:
    from crate_server.hub.characterisation import Characteriser

BATCH_FILES = 32
BATCH_BYTES = 4 * 2**20
HELPER_TIME_LIMIT = 120
"""Seconds to wait at the commit for the helper's last batch."""
_HELPER = "from crate_server.hub.writing.examiner import run_helper; run_helper()"
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": str(2**25), "MALLOC_MMAP_THRESHOLD_": str(2**23)}
"""Otherwise glibc returns each page's tree to the system, and taking it back is a third of the cost of parsing."""

_Job = tuple[str, list[tuple[Any, ...]], dict[str, Any] | None]
"""A file's encoded record, the fields of its descriptions, and those of its page if that has been read."""


class Examined(NamedTuple):
    """The result for one file. `file` and `page` are encoded records; `tools` are the fields of the agents that ran."""

    version: str
    path: str
    file: str
    page: str
    tools: list[tuple[Any, ...]]


class Examiner:
    """The queue of files to characterise. The update and its helper process each have one, on the same folders."""

    def __init__(self, folder: Path, spool_dir: Path, site_url: str | None, cleanup: ExitStack) -> None:
        self._folder = folder
        self._spool_dir = spool_dir
        self._site_url = site_url
        self._cleanup = cleanup
        self._jobs: list[_Job] = []
        self._bytes = 0
        self._batch_numbers = count()
        self._open: deque[int] = deque()
        self._helper: subprocess.Popen[bytes] | None = None

    def submit(self, record: str, descriptions: Sequence[Description], page: WebPage | None) -> list[Examined]:
        """Queue the file with this encoded record, and return whatever results are ready."""
        plain = []
        for tool in descriptions:
            if isinstance(tool.data, bytes):
                plain.append((tool.label, tool.exec, tool.version, tool.data, tool.status, None, tool.exit, tool.error))
                self._bytes += len(tool.data)
        if page:
            self._bytes += sum(map(len, chain(page.links, page.requisites, page.imports, *page.import_map)))
        self._jobs.append((record, plain, vars(page) if page else None))
        ready = []
        if len(self._jobs) >= BATCH_FILES or self._bytes >= BATCH_BYTES:
            self._hand_over()
            while self._open and self._path(self._open[0], "done").exists():
                ready += self._results(self._open.popleft())
        return ready

    def finish(self) -> Iterator[Examined]:
        """All the results that are still owed."""
        yield from self._examine(self._jobs)
        self._jobs = []
        while self._open and self._claim(self._open[-1]):
            yield from self._results(self._open.pop())
        self._await_helper()
        while self._open:
            yield from self._results(self._open.popleft())

    def would_correct(self, file: StoredFile, descriptions: Sequence[Description]) -> bool:
        """Whether a stored file's findings are no longer those that its descriptions lead to."""
        findings, _ = self._characteriser.examine(*self._subject(file, descriptions))
        return _substance(_completed(file, findings, descriptions)) != _substance(file.findings)

    def help_with(self, batch: int) -> None:
        if self._claim(batch):
            results = list(map(tuple, self._examine_batch(batch)))
            self._path(batch, "writing").write_bytes(marshal.dumps(results))
            self._path(batch, "writing").replace(self._path(batch, "done"))

    def _hand_over(self) -> None:
        batch = next(self._batch_numbers)
        self._path(batch, "waiting").write_bytes(marshal.dumps(self._jobs))
        self._open.append(batch)
        self._jobs = []
        self._bytes = 0
        with suppress(OSError):  # A helper that is missing, dead or far behind leaves the batch to the commit.
            if batch == 0:
                self._start_helper()
            if self._helper and self._helper.stdin:
                self._helper.stdin.write(b"%d\n" % batch)

    def _start_helper(self) -> None:
        command = [sys.executable, "-P", "-c", _HELPER, str(self._folder), str(self._spool_dir), self._site_url or ""]
        # In a group of its own, so that Ctrl-C reaches only us. It ends when its input does.
        self._helper = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            process_group=0,
            env=_MALLOC | os.environ,
        )
        self._cleanup.callback(self._stop_helper)
        assert self._helper.stdin is not None
        os.set_blocking(self._helper.stdin.fileno(), False)

    def _await_helper(self) -> None:
        """It takes the batches in order, so the last one's result is the end of its work."""
        if self._helper and self._helper.stdin:
            self._helper.stdin.close()
            deadline = time.monotonic() + HELPER_TIME_LIMIT
            while self._open and not self._path(self._open[-1], "done").exists():
                if self._helper.poll() is not None or time.monotonic() > deadline:
                    return
                time.sleep(0.002)

    def _stop_helper(self) -> None:
        assert self._helper and self._helper.stdin
        if self._helper.stdin.closed:  # It is on its way out, and may have a warning to give.
            with suppress(subprocess.TimeoutExpired):
                self._helper.wait(5)
        self._helper.stdin.close()
        self._helper.kill()
        self._helper.wait()

    def _claim(self, batch: int) -> bool:
        try:
            self._path(batch, "waiting").rename(self._path(batch, "claimed"))
        except FileNotFoundError:
            return False
        return True

    def _results(self, batch: int) -> list[Examined]:
        self._claim(batch)
        try:
            results = list(map(Examined._make, marshal.loads(self._path(batch, "done").read_bytes())))
        except FileNotFoundError:
            results = self._examine_batch(batch)
        for state in ("claimed", "done"):
            self._path(batch, state).unlink(missing_ok=True)
        return results

    def _examine_batch(self, batch: int) -> list[Examined]:
        return list(self._examine(marshal.loads(self._path(batch, "claimed").read_bytes())))

    def _examine(self, jobs: list[_Job]) -> Iterator[Examined]:
        files = [decode_file(record) for record, _, _ in jobs]
        subjects = [self._subject(file, _descriptions(job)) for file, job in zip(files, jobs, strict=True)]
        results = self._characteriser.examine_all(subjects) if jobs else []
        for file, subject, (*_, page), (findings, tools) in zip(files, subjects, jobs, results, strict=True):
            content, *_, descriptions = subject
            links = read_page_links(file, content, self._site_url, WebPage(**page) if page else None, descriptions)
            record = encode(replace(file, findings=_completed(file, findings, descriptions)))
            yield Examined(version_of(file), file.path, record, encode(links), list(map(astuple, tools)))

    def _subject(
        self, file: StoredFile, descriptions: Sequence[Description]
    ) -> tuple[Path, str, str, Sequence[Description]]:
        """The header as it was sent may claim an encoding that the stored type leaves out."""
        sent = file.content_type or ""
        media_type = sent if ";" not in file.media_type and bare_type(sent) == file.media_type else file.media_type
        return layout.resolve(self._folder, file.content.location), media_type, file.sha256, descriptions

    @cached_property
    def _characteriser(self) -> "Characteriser":
        from crate_server.hub.characterisation import Characteriser

        return self._cleanup.enter_context(Characteriser())

    def _path(self, batch: int, state: str) -> Path:
        return self._spool_dir / f"batch-{batch}.{state}"


def _completed(file: StoredFile, findings: Findings, descriptions: Sequence[Description]) -> Findings:
    return with_change_history(findings, descriptions) if file.is_derivative else findings


def _substance(findings: Findings) -> Findings:
    """Without the names of its sources, as a new version of a library that says the same is no correction."""
    return replace(
        findings, identified_by=None, technical=findings.technical and replace(findings.technical, source="")
    )


def _descriptions(job: _Job) -> list[Description]:
    return [Description(*fields) for fields in job[1]]


def run_helper() -> None:
    gc.set_threshold(50_000)
    folder, spool_dir, site_url = sys.argv[1:]
    logging.basicConfig(format="Warning: %(message)s")
    # A file that cannot be read is met again by the update, which can report it.
    with ExitStack() as cleanup, suppress(OSError):
        examiner = Examiner(Path(folder), Path(spool_dir), site_url or None, cleanup)
        for line in sys.stdin:
            examiner.help_with(int(line))
