"""The manual covers every command, option, setting and public name, and its links lead somewhere."""

import ast
import functools
import inspect
import re
from importlib import import_module

import click
import pytest

from crate_server.cli.main import crate_command
from crate_server.hub import settings as hub_settings
from crate_server.publisher.site import settings as site_settings
from tests.support.reference import PROJECT

DOCS = PROJECT / "docs"
README = PROJECT / "README.md"
PAGES = [README, PROJECT / "CONTRIBUTING.md", PROJECT / "SECURITY.md", *sorted(DOCS.glob("*.md"))]
API_PAGE = DOCS / "python-api.md"


def commands(group=crate_command, name="crate"):
    context = click.Context(group)
    for child in group.list_commands(context):
        command = group.get_command(context, child)
        if isinstance(command, click.Group):
            yield from commands(command, f"{name} {child}")
        else:
            yield f"{name} {child}", command


@pytest.mark.parametrize(("name", "command"), list(commands()), ids=lambda value: getattr(value, "name", value))
def test_each_command_is_listed_with_a_page_that_has_its_options(name, command):
    overview = (DOCS / "commands.md").read_text()
    row = re.search(rf"^\| `{name}[ `].*", overview, re.M)
    assert row, f"docs/commands.md lacks {name}"
    text = overview + "".join((DOCS / page).read_text() for page in re.findall(r"\]\((.+?)\)", row[0]))
    flags = [flag for option in command.params if isinstance(option, click.Option) for flag in option.opts]
    assert [flag for flag in flags if not re.search(rf"(?<![\w-]){flag}(?![\w-])", text)] == []


@pytest.mark.parametrize(
    ("keys", "pages"),
    [
        (site_settings.KEYS, ["settings.md", "analysers.md"]),
        ((*hub_settings.KEYS, *hub_settings.METADATA_KEYS), ["hub.md"]),
    ],
)
def test_each_setting_is_documented(keys, pages):
    text = "".join((DOCS / page).read_text() for page in pages)
    assert [key for key in keys if not re.search(rf"`\[*{key}\b", text)] == []


@functools.cache
def public_names():
    """For each module with an `__all__`, those names. The HTTP client has public names but no such list."""
    modules = {"crate_server.harvesting.client": ["RetryPolicy", "Patience"]}
    for source in sorted((PROJECT / "crate_server").rglob("*.py")):
        if re.search(r"^__all__\b", source.read_text(), re.M):
            module = ".".join(source.relative_to(PROJECT).with_suffix("").parts).removesuffix(".__init__")
            modules[module] = import_module(module).__all__
    return modules


def test_each_public_name_is_on_the_api_page():
    shown = set(re.findall(r"`([\w.]+)[`(]", API_PAGE.read_text()))
    wanted = {name for module, names in public_names().items() for name in (module, *names)}
    assert sorted(wanted - shown) == []


def test_the_api_page_shows_real_parameters_and_defaults():
    public = {name: getattr(import_module(module), name) for module, names in public_names().items() for name in names}
    for name, members, parameters in re.findall(r"`(\w+)([\w.]*)\(([^`]*)\)`", API_PAGE.read_text()):
        if name in public:
            function = functools.reduce(getattr, members.split(".")[1:], public[name])
            real = [item for item in inspect.signature(function).parameters.values() if item.name != "self"]
            assert wrong_parameters(parameters, real) == [], name + members


def wrong_parameters(text, real):
    """The page may leave out an optional parameter, and write a default as an ellipsis."""
    shown = ast.parse(f"lambda {text}: None", mode="eval").body.args
    positional_defaults = [None] * (len(shown.args) - len(shown.defaults)) + shown.defaults
    arguments = zip(shown.args + shown.kwonlyargs, positional_defaults + shown.kw_defaults, strict=True)
    defaults = {
        argument.arg: ast.literal_eval(node) if node else inspect.Parameter.empty for argument, node in arguments
    }
    real_defaults = {item.name: item.default for item in real}
    real_positions = [item.name for item in real if item.kind is item.POSITIONAL_OR_KEYWORD]
    return [
        *(argument.arg for index, argument in enumerate(shown.args) if argument.arg not in real_positions[index:][:1]),
        *(name for name in real_positions[len(shown.args) :] if real_defaults[name] is inspect.Parameter.empty),
        *(
            name
            for name, value in defaults.items()
            if name not in real_defaults or value not in (..., real_defaults[name])
        ),
    ]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def anchors(page):
    """The fragments that GitHub makes from a page's headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(link, page):
    name, _, fragment = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not fragment or fragment in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)", prose(page))
    assert [link for link in links if not leads_somewhere(link, page)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_cited_source_paths_exist(page):
    paths = re.findall(r"`((?:crate_server|plugins|tests|benchmarks|conf|deploy)/[\w./-]*)`", prose(page))
    # JHOVE's own configuration file is the one such path that is not ours.
    assert [path for path in paths if path != "conf/jhove.conf" and not (PROJECT / path).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(PROJECT)})" not in README.read_text()] == []
