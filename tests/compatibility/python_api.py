"""Describing the public Python names, their members and their parameters."""

import builtins
import dataclasses
import inspect
from importlib import import_module
from importlib.metadata import distribution
from pathlib import PurePath

from tests.compatibility.sample import published, publisher
from tests.support.exports import quiet_hub

MODULES_WITH_ALL = (
    "crate_server",
    "crate_server.analysis",
    "crate_server.crate",
    "crate_server.harvesting.crawler",
    "crate_server.hub",
    "crate_server.hub.characterisation",
    "crate_server.hub.validation",
    "crate_server.repositories",
    "crate_server.repositories.lrcrud_service",
    "crate_server.spokes",
)
OTHER_NAMES = {"crate_server": ["__version__"], "crate_server.harvesting.client": ["Patience"]}
PROTOCOL_METHODS = ("__call__", "__contains__", "__enter__", "__exit__", "__iter__", "__len__")
Parameter = inspect.Parameter


def describe_modules(_folder):
    modules = {path: {"__all__": sorted(import_module(path).__all__)} for path in MODULES_WITH_ALL}
    values = {}
    for path in dict.fromkeys([*MODULES_WITH_ALL, *OTHER_NAMES]):
        module = import_module(path)
        for name in [*modules.setdefault(path, {}).get("__all__", ()), *OTHER_NAMES.get(path, ())]:
            if hasattr(module, name):
                values[path, name] = getattr(module, name)
    classes = {f"{path}.{name}": value for (path, name), value in values.items() if inspect.isclass(value)}
    classes |= {name: value for name, value in vars(builtins).items() if _is_exception(value)}
    for (path, name), value in values.items():
        modules[path][name] = _describe_value(value, classes)
    # These two differ between releases and between machines.
    modules["crate_server"]["__version__"]["value"] = None
    modules["crate_server.analysis"]["AnalysisSettings"]["constructor"]["parameters"]["workers"]["default"] = None
    return modules


def describe_objects(folder):
    """Members that only an instance shows, and those of objects whose classes have no public name."""
    from crate_server import crawl, harvest
    from crate_server.analysis import AnalysisFailed, ToolMissing
    from crate_server.repositories import folder_repository
    from crate_server.spokes import Export

    hub = quiet_hub(folder / "hub")
    with published(folder) as url:
        harvested = harvest(url, hub, package="site")
        crawled = crawl(url + "/", hub, package="crawled")
    with publisher(folder) as app:
        objects = {"create_app()": _members(app, "__call__ close")}
    with hub.update("site") as update:
        objects["Hub.update()"] = _members(update, "add add_file remove describe commit")
    package = hub.package("site")
    file = package.current.file("Foo.pdf")
    export = Export("site", package.current, None, folder, {}, lambda: None)
    [entry, *_] = export.entries()
    result_fields = "package snapshot changes files size records repaired failures log"
    return objects | {
        "Hub()": _members(hub, "folder"),
        "Hub.package()": _members(package, "name folder snapshots current"),
        "Package.current": _members(package.current, "number package parent metadata"),
        "StoredFile.content": _members(file.content, "location size sha256"),
        "StoredFile.findings": _members(
            file.findings, "puid format_name identified_by validity validity_note disagreement technical"
        ),
        "Export.entries()": _members(entry, "name size sha256 media_type chunks is_current", signatures=False),
        "Hub.withdraw()": _members(hub.withdraw("site", "Foo.pdf", "A test"), "paths versions copies"),
        "harvest()": _members(harvested, result_fields),
        "crawl()": _members(crawled, f"{result_fields} limits_hit other_hosts endpoint missing disallowed resumed"),
        "folder_repository()": _members(folder_repository(folder / "store"), "name reserve put get delete"),
        "AnalysisFailed()": _members(AnalysisFailed("It failed", b"output"), "output"),
        "ToolMissing()": _members(ToolMissing("It is missing", install="a command"), "install"),
    }


def describe_entry_points(_folder):
    from crate_server.analysis import Plugin
    from crate_server.spokes import Spoke

    groups = {}
    for point in distribution("crate-server").entry_points:
        value = point.load()
        if isinstance(value, Plugin):
            facts = {"is": "Plugin", "options": sorted(value.options)}
        else:
            facts = {"is": "Spoke" if isinstance(value, Spoke) else "callable" if callable(value) else "unusable"}
        groups.setdefault(point.group, {})[point.name] = facts
    return groups


def describe_signature(function, *, is_unbound=False):
    """A parameter has `position` and `keyword` only if it can be passed that way, so to allow more is an addition."""
    given = list(inspect.signature(function).parameters.values())[1 if is_unbound else 0 :]
    parameters = {}
    required = []
    for position, parameter in enumerate(given):
        if parameter.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            parameters["*" if parameter.kind is Parameter.VAR_POSITIONAL else "**"] = {}
            continue
        facts = parameters[parameter.name] = {}
        if parameter.kind is not Parameter.KEYWORD_ONLY:
            facts["position"] = position
        if parameter.kind is not Parameter.POSITIONAL_ONLY:
            facts["keyword"] = True
        if parameter.default is Parameter.empty:
            required.append(parameter.name)
        else:
            facts["default"] = _literal(parameter.default)
    return {"parameters": parameters, "must_pass": required}


def _describe_value(value, classes):
    if inspect.isclass(value):
        return _describe_class(value, classes)
    if inspect.isroutine(value):
        return describe_signature(value)
    return {"value": sorted(value) if isinstance(value, set | frozenset) else _literal(value)}


def _describe_class(cls, classes):
    ours = [base for base in cls.__mro__ if base is not object and base not in vars(builtins).values()]
    names = {name for base in ours for name in vars(base) if not name.startswith("_") or name in PROTOCOL_METHODS}
    members = {name: _describe_member(cls, name) for name in sorted(names)}
    if dataclasses.is_dataclass(cls):
        members |= {field.name: "attribute" for field in dataclasses.fields(cls) if not field.name.startswith("_")}
    facts = {
        "bases": sorted(name for name, base in classes.items() if base is not cls and base in cls.__mro__),
        "members": members,
        "must_implement": sorted(getattr(cls, "__abstractmethods__", ())),
    }
    if inspect.isfunction(cls.__init__) and not getattr(cls, "_is_protocol", False):
        facts["constructor"] = describe_signature(cls.__init__, is_unbound=True)
    return facts


def _describe_member(cls, name):
    """Fields, properties and class attributes are read alike, so one may become another."""
    member = getattr(cls, name)
    if not (inspect.isfunction(member) or inspect.ismethod(member)):
        return "attribute"
    if name in PROTOCOL_METHODS:
        return "method"
    return describe_signature(member, is_unbound=inspect.isfunction(inspect.getattr_static(cls, name)))


def _members(instance, names, *, signatures=True):
    found = {name: getattr(instance, name) for name in names.split() if hasattr(instance, name)}
    return {
        name: describe_signature(member) if signatures and inspect.ismethod(member) else "attribute"
        for name, member in found.items()
    }


def _literal(value):
    """A default or a constant as JSON. What only its class's name could describe is None, which matches anything."""
    if isinstance(value, float) and value.is_integer():
        return repr(int(value))
    if value is None or isinstance(value, int | float | str | bytes):
        return repr(value)
    if isinstance(value, PurePath):
        return repr(str(value))
    if isinstance(value, tuple) and all(isinstance(item, int | str) for item in value):
        return repr(value)
    if dataclasses.is_dataclass(value) and not inspect.isclass(value):
        return {field.name: _literal(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return None


def _is_exception(value):
    return inspect.isclass(value) and issubclass(value, Exception)
