"""The meta.yml files among a package's images: HathiTrust's keys, which both formats read."""

import posixpath
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from crate_server.config.user_files import decode_text, suggestion
from crate_server.errors import UsageError
from crate_server.spokes.formats.page_images.folders import PackageFolders, StoredImage
from crate_server.spokes.formats.page_images.images.model import Scan, one_line, read_time
from crate_server.webcontent.paths import display_path

META_YML = "meta.yml"
MARC_CODE = "marc_code"
ORDERS = ("scanning_order", "reading_order")
COMPRESSION_KEYS = ("image_compression_date", "image_compression_agent", "image_compression_tool")
_PAGE_TAGS = (
    *("BACK_COVER", "BLANK", "CHAPTER_PAGE", "CHAPTER_START", "COPYRIGHT", "FIRST_CONTENT_CHAPTER_START", "FOLDOUT"),
    *("FRONT_COVER", "IMAGE_ON_PAGE", "INDEX", "MISSING", "MULTIWORK_BOUNDARY", "PREFACE", "REFERENCES"),
    *("TABLE_OF_CONTENTS", "TITLE", "TITLE_PARTS"),
)


@dataclass(frozen=True)
class ScanSettings:
    """The checked values for one folder. `pagedata` has the label and orderlabel of images, by their names."""

    values: Mapping[str, Any] = field(default_factory=dict)
    pagedata: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @property
    def scan(self) -> Scan:
        get = self.values.get
        return Scan(read_time(get("capture_date")), get("scanner_user"), get("scanner_make"), get("scanner_model"))


class SettingsReader:
    """A folder's own meta.yml goes before those of the folders above it."""

    def __init__(self, folders: PackageFolders) -> None:
        self._folders = folders
        self._checks = folders.checks
        self._tables: dict[str, tuple[str, dict[str, Any]]] = {}

    def of_folder(self, folder: str, images: Sequence[StoredImage]) -> ScanSettings:
        name, own = self._table(folder)
        values = dict(own)
        while (parent := posixpath.dirname(folder)) != folder:
            folder = parent
            values = self._table(folder)[1] | values
        values.pop("pagedata", None)
        return ScanSettings(values, self._by_image(name, own.get("pagedata", {}), images))

    def _table(self, folder: str) -> tuple[str, dict[str, Any]]:
        if folder not in self._tables:
            self._tables[folder] = (META_YML, {})
            if file := self._folders.find(*(posixpath.join(folder, name) for name in (META_YML, "meta.yaml"))):
                self._folders.use(file)
                name = display_path(file.path)
                self._tables[folder] = (name, self._checked(name, self._folders.read(file) or b""))
        return self._tables[folder]

    def _checked(self, name: str, data: bytes) -> dict[str, Any]:
        try:
            table = _parsed(decode_text(data, name))
        except (ValueError, UsageError) as error:
            self._checks.problem(name, str(error).removesuffix("."))
            return {}
        values = {}
        for key, value in table.items():
            if key not in _CHECKS:
                self._checks.warn(name, f"the unknown key {key!r} was left out; {suggestion(key, _CHECKS)[:-1]}")
            elif value is not None:
                try:
                    values[key] = _CHECKS[key](value)
                except ValueError as error:
                    self._checks.problem(name, f"{key} must be {error}, not {str(value)[:60]!r}")
        for keys in (ORDERS, COMPRESSION_KEYS):
            if 0 < sum(table.get(key) is not None for key in keys) < len(keys):
                self._checks.problem(name, f"give all or none of {', '.join(keys)}")
        return values

    def _by_image(self, name: str, stated: dict[str, Any], images: Sequence[StoredImage]) -> dict[str, dict[str, str]]:
        """A key is an image's name in the package, or else the one that it gets in a HathiTrust volume."""
        names = {f"{number:08}": image.name for number, image in enumerate(images, 1)}
        for image in images:
            names |= dict.fromkeys((image.stem, posixpath.basename(image.name).lower()), image.name)
        pagedata: dict[str, dict[str, str]] = {}
        for key, value in stated.items():
            page = names.get(key) or names.get(posixpath.splitext(key)[0])
            if page is None or page in pagedata:
                self._checks.problem(name, f"pagedata names {key}, which is {'listed twice' if page else 'no page'}")
                continue
            try:
                pagedata[page] = _page_labels(value)
            except ValueError as error:
                self._checks.problem(name, f"the pagedata of {key} must be {error}")
        return pagedata


def _parsed(text: str) -> dict[str, Any]:
    """Every scalar stays text, so that 010 is no octal number and `no` no truth value. Raises ValueError."""
    import yaml

    def value_of(node: yaml.Node) -> Any:
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else one_line(node.value)
        if id(node) in seen:
            raise ValueError("it repeats a list or table by an alias; write it out")
        seen.add(id(node))
        if isinstance(node, yaml.SequenceNode):
            return list(map(value_of, node.value))
        table = {}
        for key_node, value_node in node.value:
            if (key := str(value_of(key_node)).lower()) in table:
                raise ValueError(f"line {key_node.start_mark.line + 1} repeats the key {key}")
            table[key] = value_of(value_node)
        return table

    seen: set[int] = set()
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        table = (root and value_of(root)) or {}
    except yaml.MarkedYAMLError as error:
        place = f" in line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(f"it is not valid YAML{place} ({error.problem})") from None
    except (yaml.YAMLError, RecursionError):
        raise ValueError("it has control characters or is nested too deeply") from None
    if not isinstance(table, dict):
        raise ValueError("it must have lines of the form `key: value`")
    return table


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("text")
    return value


def _texts(value: object) -> str | list[str]:
    return list(map(_text, value)) if isinstance(value, list) else _text(value)


def _time(value: object) -> str:
    if not (time := read_time(str(value))) or not time.tzinfo:
        raise ValueError("a time with its zone, such as 2024-05-17T09:30:00-05:00")
    return time.isoformat()


def _resolution(value: object) -> int:
    if not (match := re.fullmatch(r"([1-9][0-9]{0,5})(\.0*)?", str(value))):
        raise ValueError("a whole number of pixels per inch")
    return int(match[1])


def _order(value: object) -> str:
    if (order := str(value).lower().replace("_", "-")) not in ("left-to-right", "right-to-left"):
        raise ValueError("left-to-right or right-to-left")
    return order


def _pages(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("a table with a key for each page")
    return value


def _page_labels(value: object) -> dict[str, str]:
    labels = {key: text for key, text in value.items() if text is not None} if isinstance(value, dict) else None
    if labels is None or not all(key in ("label", "orderlabel") and isinstance(labels[key], str) for key in labels):
        raise ValueError('like { orderlabel: "iv", label: "PREFACE" }')
    if "label" in labels:
        tags = [tag.strip().upper() for tag in labels["label"].split(",")]
        if unknown := [tag for tag in tags if tag not in _PAGE_TAGS]:
            raise ValueError(f"labelled with {', '.join(_PAGE_TAGS)}, not {unknown[0]!r}")
        labels["label"] = ", ".join(tags)
    return labels


_CHECKS: dict[str, Callable[[object], object]] = {
    **dict.fromkeys(("capture_date", "image_compression_date"), _time),
    **dict.fromkeys(("scanner_user", "scanner_make", "scanner_model", "image_compression_agent", MARC_CODE), _text),
    **dict.fromkeys(("contone_resolution_dpi", "bitonal_resolution_dpi"), _resolution),
    **dict.fromkeys(ORDERS, _order),
    "image_compression_tool": _texts,
    "pagedata": _pages,
}
