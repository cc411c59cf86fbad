"""Options that several commands share."""

from pathlib import Path

import click

PATH = click.Path(path_type=Path)
hub_option = click.option(
    "--hub", "hub_dir", type=PATH, metavar="DIR", envvar="CRATE_HUB", required=True, help="The hub (or set CRATE_HUB)."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
