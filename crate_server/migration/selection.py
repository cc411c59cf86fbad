"""Which of a snapshot's files a rule applies to, and what its converter is told about each."""

from contextlib import suppress
from fnmatch import fnmatchcase

from crate_server.hub import Metadata, Package, Snapshot, StoredFile, mods
from crate_server.migration.conversion import Original
from crate_server.migration.rules import Rule
from crate_server.webcontent.media_types import HEAD_BYTES, UNKNOWN_TYPE, type_of_content
from crate_server.webcontent.pages import bare_type
from crate_server.webcontent.paths import display_path


def selects(rule: Rule, package: Package, file: StoredFile) -> bool:
    """By its identified format, its stated type or, where that says nothing or is disputed, the type of its bytes."""
    stated = bare_type(file.media_type)
    if file.findings.puid in rule.formats or _has_type(rule, stated):
        return True
    if rule.types and (stated == UNKNOWN_TYPE or file.findings.disagreement or not file.findings.puid):
        with suppress(OSError), package.open(file) as content:  # Validation reports a lost file.
            found = type_of_content(content.read(HEAD_BYTES))
            # Any kind of text can look plain.
            return _has_type(rule, found) and (found != "text/plain" or stated == UNKNOWN_TYPE)
    return False


def original_of(file: StoredFile, snapshot: Snapshot, of_package: Metadata, agency: str | None) -> Original:
    """A file inherits the package's creators and rights. A site's title, or a mere name, is no image's title."""
    own = mods.read_metadata(file.curation.mods) if file.curation.mods else Metadata()
    is_named = not snapshot.head.site_url and of_package.title != snapshot.package.name
    return Original(
        file=snapshot.package.locate(file.content.location).absolute(),
        name=display_path(file.path),
        media_type=file.media_type,
        identifier=file.identifier,
        package=snapshot.package.name,
        title=own.title or (of_package.title if is_named else None),
        creators=own.creators or of_package.creators or (),
        rights=own.rights or of_package.rights,
        agency=agency,
    )


def _has_type(rule: Rule, media_type: str) -> bool:
    return any(fnmatchcase(media_type, pattern) for pattern in rule.types)
