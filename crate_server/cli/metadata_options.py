"""The options by which a user gives descriptive metadata."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from crate_server.hub import Metadata

_OPTIONS = (
    click.option("--title", help="The package's title; by default the front page's."),
    click.option("--description", help="What it is about; by default the front page's own description."),
    click.option("--creator", "creators", multiple=True, help="Who made it. May be repeated."),
    click.option("--rights", help="The terms of use and reproduction."),
    click.option("--subject", "subjects", multiple=True, help="A subject. May be repeated."),
    click.option("--language", metavar="TAG", help="Its language, such as en or pt-BR."),
)


def metadata_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options, and hands the command their values as one argument, `metadata`."""

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        values = {field.name: given.pop(field.name) for field in fields(Metadata)}
        # A repeatable option that is left out gives (), which would clear its field.
        command(metadata=Metadata(**{name: value for name, value in values.items() if value != ()}), **given)

    return functools.reduce(lambda decorated, option: option(decorated), reversed(_OPTIONS), wrapper)
