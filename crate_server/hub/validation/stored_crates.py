"""The CRATE that is kept beside each file."""

import posixpath
import re
from pathlib import Path

from crate_server.crate import CrateError, Reference
from crate_server.crate.reader import iter_crates
from crate_server.crate.spool import discard
from crate_server.hub.model import StoredFile
from crate_server.hub.validation.package_files import PackageFiles, drain
from crate_server.webcontent.media_types import UNKNOWN_TYPE


def check_crate(package_files: PackageFiles, file: StoredFile, referrer: str, spool_dir: Path) -> None:
    """Read it, if no earlier snapshot has. One that fails its digest is reported for that alone."""
    location = file.crate.location
    if not package_files.is_unread(location) or location in package_files.withdrawn.locations:
        return
    blocks = package_files.read(location, file.path)
    fault = None
    try:
        for depth, crate in iter_crates(blocks, spool_dir):
            expressions = crate.resource.expressions if crate.resource else ()
            discard(*expressions)
            if depth:
                continue
            if not crate.resource or not isinstance(content := expressions[0].content, Reference):
                fault = "it does not refer to the file's content"
                continue
            target = posixpath.normpath(posixpath.join(posixpath.dirname(location), content.href))
            facts = {
                "identifier": (crate.identifier, file.identifier),
                "path": (crate.resource.path, file.path),
                "type": (_letters(expressions[0].type) or _letters(UNKNOWN_TYPE), _letters(file.media_type)),
                "content": (target, file.content.location),
                "size": (expressions[0].size, file.size),
                "digest": (expressions[0].sha256, file.sha256),
            }
            if differing := [name for name, (found, wanted) in facts.items() if found != wanted]:
                fault = f"it differs from {referrer} in the file's {' and '.join(differing)}"
    except CrateError as error:
        fault = str(error)
    drain(blocks)
    if not package_files.check(file.crate, referrer, file.path):
        return
    if fault:
        package_files.problems.add("crate", location, fault, file.path)
    else:
        package_files.valid_crates.append(location)


def _letters(media_type: str) -> str:
    """The CRATE keeps a type as it was sent, the METS a tidied and shortened one."""
    return re.sub(r"[^!-~]", "", media_type)[:100]
