"""`crate tools`: which analysis tools are there, and getting those that are not."""

from dataclasses import asdict

import click

from crate_server.analysis import Analyser, AnalysisSettings
from crate_server.analysis.registry import load_plugin, registered_name
from crate_server.cli.console import say, say_json, say_table, tell
from crate_server.cli.options import json_option
from crate_server.errors import CrateServerError


@click.group("tools")
def tools_command() -> None:
    """List or install the analysis tools."""


@tools_command.command("list")
@json_option
def list_command(as_json: bool) -> None:
    """Show each tool's version, or the command that installs it."""
    tools = Analyser(AnalysisSettings()).tools()
    if as_json:
        say_json([{**asdict(tool), "healthy": tool.healthy} for tool in tools])
        return
    rows = ([tool.label, tool.version or "missing", tool.install or tool.problem] for tool in tools)
    say_table(["TOOL", "VERSION", "" if all(tool.healthy for tool in tools) else "TO INSTALL"], rows)


@tools_command.command("install")
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
def install_command(names: tuple[str, ...]) -> None:
    """Fetch jhove, droid, verapdf or vnu into your data folder, and test it."""
    failures = []
    for name in dict.fromkeys(map(registered_name, names)):
        try:
            _install(name)
        except CrateServerError as error:
            failures.append(error)
    for failure in failures[:-1]:
        tell(f"Error: {failure}")
    if failures:
        raise failures[-1]


def _install(name: str) -> None:
    analyser = Analyser(AnalysisSettings.only(name))
    install = load_plugin(name).install
    if install and not analyser.tools()[0].healthy:
        tell(f"Installing {name}; this can take a few minutes.")
    changed = bool(install and install())
    [tool] = Analyser(AnalysisSettings.only(name)).tools()
    if not tool.healthy:
        raise CrateServerError(f"Cannot use {name}: {tool.problem}{f'; run `{tool.install}`' if tool.install else ''}.")
    say(f"{name} is {'now' if changed else 'already'} installed: {tool.version}")
