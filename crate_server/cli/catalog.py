"""`crate forget` and `crate confirm`."""

import sys
from dataclasses import asdict
from pathlib import Path

import click

from crate_server.cli.console import PARTLY_FAILED, say, say_json, tell
from crate_server.cli.options import PATH, json_option
from crate_server.cli.site_options import config_option, settings_from, state_option
from crate_server.config.sizes import counted
from crate_server.webcontent.paths import display_path

_root_option = click.option("--root", type=PATH, metavar="DIR", help="The ROOT that the server was given.")


@click.command("forget")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@_root_option
@config_option
@state_option
@json_option
def forget_command(paths: tuple[str, ...], config: Path | None, as_json: bool, **flags: Path | None) -> None:
    """Drop files or folders from the catalog, so that no deleted record shows their names."""
    from crate_server.publisher.site.forgetting import forget

    result = forget(settings_from(config, **flags), paths)
    if as_json:
        say_json(asdict(result))
    elif result.forgotten:
        say(f"Forgot {counted(len(result.forgotten), 'name')}.")
    for path in result.still_public:
        tell(
            f"Warning: {display_path(path)} may be listed again by the next scan; move it or add it to `exclude` first."
        )
    for path in result.not_found:
        tell(f"Error: The catalog has no file or folder {path}.")
    if result.not_found:
        sys.exit(PARTLY_FAILED if result.forgotten else 1)


@click.command("confirm")
@_root_option
@config_option
@state_option
@json_option
def confirm_command(config: Path | None, as_json: bool, **flags: Path | None) -> None:
    """Confirm that the origin is meant to refuse most of the site, so that the endpoint answers again."""
    from crate_server.publisher.site.forgetting import confirm_origin_change

    refusal = confirm_origin_change(settings_from(config, **flags))
    if as_json:
        say_json({"confirmed": refusal is not None, "reason": refusal})
    elif refusal:
        say(f"Confirmed ({refusal}). The next list marks the files that the origin refuses as deleted.")
    else:
        say("No change is waiting for confirmation.")
