"""The options by which a user gives descriptive metadata."""

import functools
from collections.abc import Callable
from typing import Any

import click

from crate_server.hub import Metadata

_OPTIONS = (
    click.option("--title", help="The package's title; by default the front page's."),
    click.option("--description", help="What it is about; by default the front page's own description."),
    click.option("--creator", multiple=True, help="Who made it. May be repeated."),
    click.option("--rights", help="The terms of use and reproduction."),
    click.option("--subject", multiple=True, help="A subject. May be repeated."),
    click.option("--language", metavar="TAG", help="Its language, such as en or pt-BR."),
)


def metadata_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options, and hands the command their values as one argument, `metadata`."""

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        metadata = Metadata(
            given.pop("title"),
            given.pop("description"),
            given.pop("creator") or None,
            given.pop("rights"),
            given.pop("subject") or None,
            given.pop("language"),
        )
        command(metadata=metadata, **given)

    return functools.reduce(lambda decorated, option: option(decorated), reversed(_OPTIONS), gathering)
