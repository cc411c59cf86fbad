"""The `crate hub` group."""

import click

from crate_server.cli.lazy_group import LazyGroup

_COMMANDS = {
    "list": "hub_history",
    "log": "hub_history",
    "diff": "hub_history",
    "checkout": "hub_files",
    "withdraw": "hub_files",
    "describe": "hub_describe",
    "report": "hub_report",
    "validate": "hub_validate",
    "export": "hub_spokes",
    "import": "hub_spokes",
    "push": "hub_repositories",
    "pull": "hub_repositories",
    "serve": "hub_serve",
}


@click.group("hub", cls=LazyGroup, modules=_COMMANDS)
def hub_command() -> None:
    """Look into, check and move the packages of a hub."""
