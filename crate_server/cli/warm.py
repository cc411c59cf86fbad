"""`crate warm`."""

import sys
from pathlib import Path

import click

from crate_server.cli.console import PARTLY_FAILED, progress_bar, say, say_json, say_table
from crate_server.cli.options import json_option
from crate_server.cli.site_options import config_option, root_argument, settings_from, state_option
from crate_server.config.sizes import counted
from crate_server.webcontent.paths import display_path


@click.command("warm")
@root_argument
@config_option
@state_option
@json_option
def warm_command(root: Path | None, config: Path | None, state_dir: Path | None, as_json: bool) -> None:
    """Analyse every published file now, so that a harvest need not wait."""
    from crate_server.publisher.site.warming import warm

    settings = settings_from(config, root=root, state_dir=state_dir)
    with progress_bar("Analysing") as progress:
        result = warm(settings, progress)
    if as_json:
        failures = [{"path": path, "reason": reason} for path, reason in result.failures]
        say_json({"files": result.files, "descriptions": result.descriptions, "failures": failures})
    else:
        say(f"Analysed {counted(result.files, 'file')}: {counted(result.descriptions, 'description')}.")
        if result.failures:
            say_table(("Failed", "Why"), ((display_path(path), why[:200]) for path, why in result.failures))
    if result.failures:
        sys.exit(PARTLY_FAILED)
