"""A repository on this machine, reached through its own import and export commands."""

import json
import os
import re
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

from crate_server.errors import CrateServerError, UsageError
from crate_server.repositories.credentials import TOKEN_VARIABLE, quoted
from crate_server.repositories.interface import NotOfferedError, Repository, checked_identifier
from crate_server.repositories.items import tree_digests, unpacked
from crate_server.repositories.settings import PLACEHOLDER
from crate_server.spokes.formats import dspace_saf
from crate_server.storage import durable
from crate_server.storage.locks import lock_item

NO_SUCH_ITEM = 66
"""The exit status by which a command says so: EX_NOINPUT of sysexits.h."""
RESERVATION_VERSION = 1
_WORD = re.compile(r"\w[\w.:/-]{0,99}", re.ASCII)
_TAIL_BYTES = 2**16


class CommandRepository(Repository):
    """A repository that is driven by the commands in its settings."""

    def reserve(self, key: str, collection: str | None = None) -> str:
        collection = collection or self.settings.collection
        with lock_item(self.settings.lock_dir, key):
            if known := self._reservations(key):
                return str(json.loads(known[0].read_bytes())["id"])
            identifier = self._run("reserve", collection=collection)
            if not _WORD.fullmatch(identifier):
                raise CrateServerError(f"The reserve command of {self.name} must print an identifier as its last line.")
            record = {"version": RESERVATION_VERSION, "id": identifier, "collection": collection}
            path = self.settings.state_dir / "reservations" / f"{key}.{identifier.encode().hex()}.json"
            path.parent.mkdir(exist_ok=True)
            durable.replace_file(path, [json.dumps(record).encode()])
            return identifier

    def put(self, identifier: str, item: Path) -> None:
        self._command("put")
        with lock_item(self.settings.lock_dir, identifier), self.scratch() as scratch:
            new = unpacked(item, scratch / "new", self.settings.max_size)
            earlier = self._export(identifier, scratch / "earlier")
            try:
                self._import(identifier, new)
            except CrateServerError as error:
                self._restore(identifier, earlier, error)
                raise

    def get(self, identifier: str, scratch: Path) -> Path:
        with lock_item(self.settings.lock_dir, identifier):
            return self._export(identifier, scratch / "item")

    def delete(self, identifier: str) -> None:
        with lock_item(self.settings.lock_dir, identifier):
            self._run("delete", id=identifier)
            for path in self._reservations(identifier=identifier):
                path.unlink()

    def _reservations(self, key: str = "*", identifier: str | None = None) -> list[Path]:
        pattern = f"{key}.{identifier.encode().hex() if identifier else '*'}.json"
        return list((self.settings.state_dir / "reservations").glob(pattern))

    def _export(self, identifier: str, folder: Path) -> Path:
        folder.mkdir()
        self._run("get", id=identifier, item=str(folder))
        if not any(folder.iterdir()):
            raise self.no_such_item(identifier)
        return folder

    def _import(self, identifier: str, folder: Path) -> None:
        known = self._reservations(identifier=identifier)
        collection = json.loads(known[0].read_bytes())["collection"] if known else self.settings.collection
        self._run("put", id=identifier, item=str(folder), collection=collection)

    def _restore(self, identifier: str, earlier: Path, failure: CrateServerError) -> None:
        """Not every repository imports in a transaction, so see what a failed import left, and undo it."""
        with suppress(CrateServerError):
            if tree_digests(self._export(identifier, earlier.with_name("left"))) == tree_digests(earlier):
                return
        try:
            again = unpacked(earlier, earlier.with_name("again"), self.settings.max_size)
            dspace_saf.state_policies(again)
            self._import(identifier, again)
        except CrateServerError:
            kept = Path(tempfile.mkdtemp(prefix="rescued-", dir=self.settings.state_dir)) / "item"
            durable.move(earlier, kept)
            cause = str(failure).rstrip(".")
            raise CrateServerError(f"{cause}; the earlier item could not be put back, and is kept in {kept}.") from None

    def _command(self, action: str) -> list[str]:
        if action not in self.settings.commands:
            raise NotOfferedError(f"The repository {self.name} has no {action} command in hub.toml.")
        return self.settings.commands[action]

    def _arguments(self, action: str, values: dict[str, str | None]) -> list[str]:
        for name in ("id", "collection"):
            # Nothing that a command could take for an option, or a script for two words.
            if (value := values.get(name)) and not _WORD.fullmatch(checked_identifier(value)):
                raise UsageError(f"{value!r} cannot be given to a command; use up to 100 letters, digits and .:/-_.")

        def value_of(match: re.Match[str]) -> str:
            if not (value := values[match[1]]):
                raise UsageError(f"The repository {self.name} needs a collection; set one in hub.toml.")
            return value

        return [PLACEHOLDER.sub(value_of, word) for word in self._command(action)]

    def _run(self, action: str, **values: str | None) -> str:
        """Returns the last line of the command's output."""
        subject = f"The {action} command of {self.name}"
        with self.scratch() as scratch, tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            words = self._arguments(action, {**values, "scratch": str(scratch)})
            try:
                status = self._wait_for(words, output, errors)
            except OSError as error:
                raise CrateServerError(f"{subject} cannot start {words[0]}: {error.strerror}.") from None
            except subprocess.TimeoutExpired:
                limit = self.settings.timeout
                raise CrateServerError(f"{subject} was stopped at its timeout of {limit:g} s.") from None
            if status == NO_SUCH_ITEM and (identifier := values.get("id")):
                raise self.no_such_item(identifier)
            if status:
                detail = quoted(_last_line(errors) or _last_line(output))
                raise CrateServerError(f"{subject} ended with status {status}{detail and ': '}{detail}.")
            return _last_line(output)

    def _wait_for(self, words: list[str], output: IO[bytes], errors: IO[bytes]) -> int:
        process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
            cwd=self.settings.folder,
            env={name: value for name, value in os.environ.items() if name != TOKEN_VARIABLE},
            process_group=0,
        )
        try:
            return process.wait(self.settings.timeout)
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def _last_line(file: IO[bytes]) -> str:
    """The last that is not indented, which in a Java or Perl stack trace is the cause."""
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    lines = [line for line in file.read().decode(errors="replace").splitlines() if line[:1].strip()]
    return lines[-1].strip() if lines else ""
