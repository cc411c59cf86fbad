"""The manual covers every command, option and setting, and its links lead somewhere."""

import re

import click
import pytest

from crate_server.cli.main import crate_command
from crate_server.hub import settings as hub_settings
from crate_server.publisher.site import settings as site_settings
from tests.support.reference import PROJECT

DOCS = PROJECT / "docs"
PAGES = [PROJECT / "README.md", *sorted(DOCS.glob("*.md"))]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", re.sub(r"```.*?```", "", page.read_text(), flags=re.S))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []
