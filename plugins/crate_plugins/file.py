"""`file -kz`, by way of the library that the command itself uses."""

import functools
import os
import re
from pathlib import Path
from typing import Any

from crate_plugins.programs import find_program, package_command
from crate_server.analysis import AnalysisFailed, Command, Function, Plugin, Tool

_DATABASES = ("/etc/magic", "/usr/share/misc/magic.mgc", "/usr/share/file/magic.mgc", "/usr/lib/file/magic.mgc")


def find() -> Tool:
    program = find_program("file", None, package_command("file", "libmagic"))
    version = Command([str(program), "--version"])
    return Tool(Function(identify), "libmagic, as file -kzL %s", version, [program, *map(Path, _DATABASES)])


def identify(path: Path, _media_type: str) -> bytes:
    import magic

    name = re.sub(rb"[\x00-\x1f\x7f]", lambda control: b"\\%03o" % control[0][0], os.fsencode(path))
    try:
        return b"%b: %b\n" % (name, magic.magic_file(_library(), os.fsencode(path)))
    except magic.MagicException as error:
        message = error.message or b"no reason given"
        raise AnalysisFailed("libmagic gave up on the file.", b"%b: ERROR: %b\n" % (name, message)) from None


@functools.cache
def _library() -> Any:
    import magic

    cookie = magic.magic_open(magic.MAGIC_CONTINUE | magic.MAGIC_COMPRESS | magic.MAGIC_SYMLINK)
    magic.magic_load(cookie, None)
    return cookie


plugin = Plugin(find)
