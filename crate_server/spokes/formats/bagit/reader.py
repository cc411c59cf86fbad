"""Reading and checking a bag of version 0.97 or 1.0."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from crate_server.config.user_files import decode_text
from crate_server.spokes import sources
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.names import inner_name

DECLARATION = "bagit.txt"
INFO = "bag-info.txt"
FETCH = "fetch.txt"
PAYLOAD = "data/"
_MANIFEST = re.compile(r"(tag)?manifest-([\w-]+)\.txt")
_DECLARED = re.compile(
    rb"BagIt-Version: ?(\d+\.\d+)[ \t]*(?:\r\n|\r|\n)Tag-File-Character-Encoding: ?([\w.:-]+)\s*", re.IGNORECASE
)
_MANIFEST_LINE = re.compile(r"([0-9A-Fa-f]+)[ \t]+\*?(.+)")
_ESCAPE = re.compile("%(0A|0D|25)", re.IGNORECASE)


def is_bag(folder: Path) -> bool:
    """Also one that has lost its declaration or its payload, so that it is refused."""
    if not folder.is_dir():
        return False
    names = [entry.name for entry in folder.iterdir()]
    if any(name.lower() == DECLARATION and (folder / name).is_file() for name in names):
        return True
    return (folder / PAYLOAD).is_dir() and any(map(_algorithm, names))


class Bag:
    """A bag that is being read and checked."""

    def __init__(self, folder: Path) -> None:
        self.files = sources.files_below(folder) if folder.is_dir() else {}
        if DECLARATION not in self.files:
            raise InvalidSourceError(f"{DECLARATION} is missing")
        if not (folder / PAYLOAD).is_dir():
            raise InvalidSourceError(f"the folder {PAYLOAD} is missing")
        self.payload = {name: file for name, file in self.files.items() if name.startswith(PAYLOAD)}
        declared = _DECLARED.fullmatch(sources.record_bytes(self.files[DECLARATION]))
        if not declared:
            raise InvalidSourceError(f"{DECLARATION} is not two exact lines of version and encoding, with no BOM")
        self._version = declared[1].decode()
        self._encoding = declared[2].decode()
        if self._version not in ("0.96", "0.97", "1.0"):
            raise InvalidSourceError(f"{DECLARATION} has version {self._version}, not 0.97 or 1.0")
        self._by_form = {unicodedata.normalize("NFC", name): name for name in self.files if not name.isascii()}
        self.digests: dict[str, dict[str, str]] = defaultdict(dict)
        """By name and algorithm. `check` fills it."""

    def tag_files(self) -> list[str]:
        """All that is neither payload nor used up by `check`."""
        return [
            name for name in self.files if name not in self.payload and name != DECLARATION and not _algorithm(name)
        ]

    def text(self, name: str) -> str:
        data = sources.record_bytes(self.files[name])
        try:
            if self._encoding.upper() in ("UTF-8", "UTF8") or data.startswith((b"\xff\xfe", b"\xfe\xff")):
                return decode_text(data, name)
            return decode_text(data.decode(self._encoding).encode(), name)
        except (LookupError, UnicodeError):
            raise InvalidSourceError(f"{name} cannot be read as {self._encoding}, as {DECLARATION} asks") from None

    def check(self) -> list[str]:
        """Returns a sentence for each manifest that could not be checked."""
        for line in self.text(FETCH).split("\n") if FETCH in self.files else ():
            if line.strip() and (name := self._name(line.split(None, 2)[-1], FETCH)) not in self.files:
                raise InvalidSourceError(f"{name} is only named in {FETCH}, and nothing is fetched")
        manifests = {name: algorithm for name in self.files if (algorithm := _algorithm(name))}
        if not any(name.startswith("manifest") for name in manifests):
            raise InvalidSourceError("it has no manifest of a known algorithm")
        listed: set[str] = set()
        for manifest, algorithm in manifests.items():
            digests = self._manifest(manifest)
            if manifest.startswith("manifest"):
                listed.update(digests)
                # Before 1.0 it was enough for one manifest to list a file.
                if self._version == "1.0":
                    self._check_listed(digests, manifest)
            for name, digest in digests.items():
                if self.digests[name].setdefault(algorithm, digest) != digest:
                    raise InvalidSourceError(f"{name} has another checksum in {manifest}")
        self._check_listed(listed, "the manifest")
        for name, digests in self.digests.items():
            sources.check_digests(self.files[name], digests, name, "the manifest")
        self._check_oxum()
        unknown = filter(_MANIFEST.fullmatch, self.tag_files())
        return [f"{name} was not checked, as its algorithm is not known." for name in unknown]

    def _check_listed(self, listed: Iterable[str], where: str) -> None:
        if unlisted := self.payload.keys() - listed:
            raise InvalidSourceError(f"{min(unlisted)} is not listed in {where}")

    def _check_oxum(self) -> None:
        found = f"{sum(file.stat().st_size for file in self.payload.values())}.{len(self.payload)}"
        for label, value in tags_of(self.text(INFO)) if INFO in self.files else ():
            if label == "payload-oxum" and value != found:
                raise InvalidSourceError(f"{INFO} has the Payload-Oxum {value[:40]}, but the payload is {found}")

    def _manifest(self, manifest: str) -> dict[str, str]:
        digests: dict[str, str] = {}
        for number, line in enumerate(self.text(manifest).split("\n"), 1):
            if not line.strip():
                continue
            if not (match := _MANIFEST_LINE.fullmatch(line.lstrip())):
                raise InvalidSourceError(f"line {number} of {manifest} is not a checksum and a name")
            name = self._name(match[2], manifest)
            digest = match[1].lower()
            sources.listed_file(self.files, name, manifest)
            if manifest.startswith("manifest") and name not in self.payload:
                raise InvalidSourceError(f"{manifest} lists {name}, which is not in {PAYLOAD}")
            if name in digests and (self._version == "1.0" or digests[name] != digest):
                raise InvalidSourceError(f"{name} is listed twice in {manifest}")
            digests[name] = digest
        return digests

    def _name(self, written: str, where: str) -> str:
        """Writers differ on escaping the per cent sign, and file systems on the form of accents."""
        name = inner_name(written, where)
        decoded = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), name)
        candidates = (decoded, name) if self._version == "1.0" else (name, decoded)
        for candidate in (*candidates, name.rstrip()):
            if candidate in self.files:
                return candidate
            if found := self._by_form.get(unicodedata.normalize("NFC", candidate)):
                return found
        return candidates[0]


def _algorithm(name: str) -> str | None:
    match = _MANIFEST.fullmatch(name)
    return sources.known_algorithm(match[2]) if match else None


def tags_of(text: str) -> Iterator[tuple[str, str]]:
    for line in re.sub(r"\n[ \t]+", " ", text).split("\n"):
        label, _, value = line.partition(":")
        yield label.strip().lower(), value.strip()
