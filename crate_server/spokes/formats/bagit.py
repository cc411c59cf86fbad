"""BagIt (RFC 8493): written as 1.0, read as 0.97 or 1.0. The payload is the package."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from crate_server import __version__
from crate_server.config.user_files import decode_text
from crate_server.crate.times import timestamp
from crate_server.hub import Snapshot
from crate_server.spokes import sources
from crate_server.spokes.export import Export
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.interface import Spoke
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record, sha256_of
from crate_server.spokes.outputs import Output, write_file
from crate_server.spokes.scratch import Scratch
from crate_server.webcontent.paths import path_of_name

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
_LABELS = {
    "Title": "title",
    "Creator": "contributor.author",
    "External-Description": "description.abstract",
    "Subject": "subject",
    "Rights": "rights",
    "Language": "language.iso",
    "Source-Organization": "publisher",
    "External-Identifier": "identifier",
    "Internal-Sender-Description": "description",
    "Bagging-Date": "date.accessioned",
}
_KEYS = {label.lower(): key for label, key in _LABELS.items()}


class Bagit(Spoke):
    """The `bagit` format."""

    title = "BagIt 1.0 bag"
    rank = 10

    def recognises(self, source: Path) -> bool:
        if (source / DECLARATION).is_file():
            return True
        return (source / PAYLOAD).is_dir() and any(_algorithm(entry.name) for entry in source.iterdir())

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        bag = _Bag(source)
        bag.check()
        files = {path_of_name(name.removeprefix(PAYLOAD)): IncomingFile(file) for name, file in bag.payload.items()}
        tags = sorted(name for name in bag.files.keys() - {*bag.payload, DECLARATION} if not _MANIFEST.fullmatch(name))
        records = (Record(tag, "text/plain", sources.record_bytes(bag.files[tag]), tag == INFO) for tag in tags)
        yield Item(None, files, tuple(records), _mods(bag.text(INFO)) if INFO in bag.files else None)

    def describe(self, snapshot: Snapshot) -> Record:
        labels = {key: label for label, key in _LABELS.items() if label != "Bagging-Date"}
        fields = [field for field in dublin_core.from_mods(snapshot.head.mods.xml) if field.key in labels]
        fields.append(dublin_core.field("identifier", snapshot.head.objid))
        lines = (f"{labels[field.key]}: {' '.join(field.value.split())}\n" for field in fields)
        return Record(INFO, "text/plain", "".join(lines).encode())

    def to_mods(self, data: bytes) -> str:
        return _mods(data.decode())

    def write(self, export: Export, output: Output) -> None:
        assert export.record is not None
        top = f"{output.zip_stem}/" if output.zip_stem else ""
        manifest = export.scratch / "manifest-sha256.txt"
        size = number = 0
        with manifest.open("w", encoding="ascii") as lines:
            for entry in export.entries():
                output.write(top + PAYLOAD + entry.name, entry.chunks(), entry.size)
                lines.write(f"{entry.sha256}  {PAYLOAD}{entry.name}\n")
                size += entry.size
                number += 1
        sources.warn_if_unreadable(manifest.name, manifest.stat().st_size)
        facts = f"Bag-Software-Agent: crate-server {__version__}\nBagging-Date: {timestamp()[:10]}\n"
        (export.scratch / INFO).write_bytes(export.record.data + f"{facts}Payload-Oxum: {size}.{number}\n".encode())
        (export.scratch / DECLARATION).write_bytes(b"BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n")
        tag_manifest = ""
        for file in sorted(export.scratch.iterdir()):
            write_file(output, top + file.name, file)
            tag_manifest += f"{sha256_of(file)}  {file.name}\n"
        output.write_bytes(f"{top}tagmanifest-sha256.txt", tag_manifest.encode())


class _Bag:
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

    def text(self, name: str) -> str:
        data = sources.record_bytes(self.files[name])
        try:
            if self._encoding.upper() in ("UTF-8", "UTF8") or data.startswith((b"\xff\xfe", b"\xfe\xff")):
                return decode_text(data, name)
            return decode_text(data.decode(self._encoding).encode(), name)
        except (LookupError, UnicodeError):
            raise InvalidSourceError(f"{name} cannot be read as {self._encoding}, as {DECLARATION} asks") from None

    def check(self) -> None:
        for line in self.text(FETCH).split("\n") if FETCH in self.files else ():
            if line.strip() and (name := self._name(line.split(None, 2)[-1], FETCH)) not in self.files:
                raise InvalidSourceError(f"{name} is only named in {FETCH}, and nothing is fetched")
        manifests = {name: algorithm for name in self.files if (algorithm := _algorithm(name))}
        if not any(name.startswith("manifest") for name in manifests):
            raise InvalidSourceError("it has no manifest of a known algorithm")
        stated: dict[str, dict[str, str]] = defaultdict(dict)
        listed: set[str] = set()
        for manifest, algorithm in manifests.items():
            digests = self._manifest(manifest)
            if manifest.startswith("manifest"):
                listed.update(digests)
                # Before 1.0 it was enough for one manifest to list a file.
                if self._version == "1.0":
                    self._check_listed(digests, manifest)
            for name, digest in digests.items():
                if stated[name].setdefault(algorithm, digest) != digest:
                    raise InvalidSourceError(f"{name} has another checksum in {manifest}")
        self._check_listed(listed, "the manifest")
        for name, digests in stated.items():
            sources.check_digests(self.files[name], digests, name, "the manifest")
        self._check_oxum()

    def _check_listed(self, listed: Iterable[str], where: str) -> None:
        if unlisted := self.payload.keys() - listed:
            raise InvalidSourceError(f"{min(unlisted)} is not listed in {where}")

    def _check_oxum(self) -> None:
        found = f"{sum(file.stat().st_size for file in self.payload.values())}.{len(self.payload)}"
        for label, value in _tags(self.text(INFO)) if INFO in self.files else ():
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
        name = sources.inner_name(written, where)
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


def _tags(text: str) -> Iterator[tuple[str, str]]:
    for line in re.sub(r"\n[ \t]+", " ", text).split("\n"):
        label, _, value = line.partition(":")
        yield label.strip().lower(), value.strip()


def _mods(text: str) -> str:
    return dublin_core.to_mods(
        dublin_core.field(_KEYS[label], value)
        if label in _KEYS
        else dublin_core.field_of_term(re.sub(r"^dc(terms)?[-.]", "", label), value)
        for label, value in _tags(text)
    )


spoke = Bagit()
