"""How `serve`, `check` and `warm` are told which site."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from crate_server.cli.options import PATH

if TYPE_CHECKING:
    from crate_server.publisher.site.settings import Settings

root_argument = click.argument("root", type=PATH, required=False)
config_option = click.option("--config", type=PATH, metavar="FILE", help="A settings file, in TOML or Apache style.")
state_option = click.option(
    "--state", "state_dir", type=PATH, metavar="DIR", help="Where to keep the catalog and cache."
)


def settings_from(config: Path | None, **flags: object) -> "Settings":
    from crate_server.publisher.site.settings import load_settings

    return load_settings(config, flags, default_root=Path())
