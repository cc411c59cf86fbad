"""The converter of a user's rule: a command, and the commands that check its result."""

import filecmp
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from crate_server.migration.conversion import ConversionError, Converted, Original
from crate_server.migration.rules import Commands
from crate_server.webcontent.media_types import read_name

UNKNOWN_VERSION = "unknown version"
_PLACEHOLDER = re.compile(r"\{(input|output|output_folder|file)\}")
_VERSION_SECONDS = 20
_KEPT_ERROR_BYTES = 400


def run_commands(commands: Commands, timeout: float, original: Original, folder: Path) -> Converted:
    """The commands run in the working folder. They get a copy of the original, since some tools edit in place."""
    suffix = Path(original.name.partition("?")[0]).suffix
    is_telling = suffix.isascii() and suffix[1:].isalnum() and read_name("file" + suffix).media_type
    source = folder / "input" / ("file" + (suffix if is_telling else ""))
    result = folder / "output" / f"file{commands.extension}"
    for path in (source, result):
        path.parent.mkdir()
    shutil.copyfile(original.file, source)
    places = {"input": source, "output": result, "output_folder": result.parent}
    _run("the command", commands.command, places, folder / "printed", timeout)
    if result.is_symlink() or not result.is_file() or not result.stat().st_size:
        raise ConversionError("the command reported success, but wrote no result")
    if (commands.check or commands.compare) and not (source.is_file() and filecmp.cmp(original.file, source, False)):
        shutil.copyfile(original.file, source)  # The result is judged against the true original.
    checks = []
    if commands.compare:
        _compare(commands.compare, source, result, folder, timeout)
        checks.append(f"`{commands.compare}` printed the same for the original and the derivative.")
    if commands.check:
        _run("the check", commands.check, places, folder / "printed", timeout)
        checks.append(f"`{commands.check}` succeeded.")
    source.unlink(missing_ok=True)
    software = _software(commands)
    return Converted(
        result, commands.media_type, commands.extension, software, commands.settings, tuple(checks), commands.notes
    )


def _compare(line: str, source: Path, result: Path, folder: Path, timeout: float) -> None:
    before = folder / "of-original"
    after = folder / "of-derivative"
    _run("the comparison, on the original,", line, {"file": source}, before, timeout)
    _run("the comparison, on the result,", line, {"file": result}, after, timeout)
    if not before.stat().st_size:
        raise ConversionError("the comparison printed nothing for the original, so it proves nothing")
    if not filecmp.cmp(before, after, shallow=False):
        raise ConversionError("the comparison shows that the result differs from the original")


def _run(what: str, line: str, places: Mapping[str, Path], printed: Path, timeout: float) -> None:
    words = [_PLACEHOLDER.sub(lambda mark: str(places.get(mark[1], mark[0])), word) for word in shlex.split(line)]
    with printed.open("w+b") as output, printed.with_suffix(".errors").open("w+b") as errors:
        try:
            ended = subprocess.run(words, stdin=subprocess.DEVNULL, stdout=output, stderr=errors, timeout=timeout)
        except subprocess.TimeoutExpired:
            raise ConversionError(f"{what} was stopped after {timeout:g} seconds") from None
        except OSError as error:
            raise ConversionError(f"{what} could not be run ({words[0]}: {error.strerror})") from None
        if status := ended.returncode:
            said = errors if errors.seek(0, os.SEEK_END) else output
            said.seek(max(0, said.seek(0, os.SEEK_END) - _KEPT_ERROR_BYTES))
            tail = " ".join(said.read().decode(errors="replace").split())
            how = f"exited with status {status}" if status > 0 else f"was ended by signal {-status}"
            raise ConversionError(f"{what} {how}{tail and ': ' + tail}")


@cache
def _software(commands: Commands) -> tuple[tuple[str, str], ...]:
    """No option is guessed: a program that does not know it might take it for a file's name."""
    converter, *others = dict.fromkeys(Path(shlex.split(line)[0]).name for _, line in commands.settings)
    version = _version(commands.version) if commands.version else UNKNOWN_VERSION
    return ((converter, version), *((name, UNKNOWN_VERSION) for name in others))


def _version(line: str) -> str:
    try:
        ended = subprocess.run(
            shlex.split(line), stdin=subprocess.DEVNULL, capture_output=True, timeout=_VERSION_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError):
        raise ConversionError(f"the rule's version command, `{line}`, failed") from None
    first_line = (ended.stdout.strip() or ended.stderr.strip()).partition(b"\n")[0]
    return first_line.decode(errors="replace").strip()[:200] or UNKNOWN_VERSION
