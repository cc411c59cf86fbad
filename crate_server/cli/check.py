"""`crate check`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import click

from crate_server.cli.console import say, say_json, say_table
from crate_server.cli.options import json_option
from crate_server.cli.site_options import config_option, root_argument, settings_from
from crate_server.config.sizes import counted, format_size
from crate_server.webcontent.paths import display_path

_SHOWN_ROWS = 25


@click.command("check")
@root_argument
@config_option
@click.option("--all", "show_all", is_flag=True, help=f"List every file, not only {_SHOWN_ROWS} of each kind.")
@json_option
def check_command(root: Path | None, config: Path | None, show_all: bool, as_json: bool) -> None:
    """Show what would be published, what is withheld and why, and which tools work."""
    from crate_server.analysis import Analyser
    from crate_server.publisher.site.audit import audit_site

    settings = settings_from(config, root=root)
    audit = audit_site(settings)
    with Analyser(settings.analysis) as analyser:
        tools = analyser.tools()
    if as_json:
        say_json(
            {
                "root": settings.root,
                "published": [{"path": path, "type": kind, "size": n} for path, (kind, n) in audit.published.items()],
                "withheld": [{"path": path, "reason": reason} for path, reason in audit.withheld.items()],
                "unreadable": [{"path": path, "reason": reason} for path, reason in audit.unreadable.items()],
                "unlinked": audit.unlinked,
                "tools": [{**asdict(tool), "healthy": tool.healthy} for tool in tools],
            }
        )
        return
    size = format_size(sum(size for _, size in audit.published.values()))
    published = [(path, kind, format_size(size)) for path, (kind, size) in audit.published.items()]
    heading = f"Published from {settings.root}: {counted(len(published), 'file')}, {size}"
    _say_files(heading, ("Path", "Type", "Size"), published, show_all)
    _say_files(f"Withheld: {len(audit.withheld):,}", ("Path", "Why"), list(audit.withheld.items()), show_all)
    if audit.unreadable:
        heading = f"Cannot be read, so not handed out: {len(audit.unreadable):,}"
        _say_files(heading, ("Path", "Why"), list(audit.unreadable.items()), show_all)
    heading = f"Published although no page links to them: {len(audit.unlinked):,}"
    advice = " (list any that are secret in `exclude`)" if audit.unlinked else ""
    _say_files(heading + advice, ("Path",), [(path,) for path in audit.unlinked], show_all)
    say(f"Tools working: {sum(tool.healthy for tool in tools)} of {len(tools)}")
    if tools:
        rows = [
            (tool.label, "yes" if tool.healthy else "no", tool.install or tool.problem or tool.version)
            for tool in tools
        ]
        say_table(("Label", "Works", "Version, or how to install it"), rows)


def _say_files(heading: str, columns: Sequence[str], rows: Sequence[Sequence[str]], show_all: bool) -> None:
    say(heading)
    shown = rows if show_all else rows[:_SHOWN_ROWS]
    if shown:
        say_table(columns, ((display_path(path), *rest) for path, *rest in shown))
    if len(shown) < len(rows):
        say(f"... and {len(rows) - len(shown):,} more, which --all lists.")
    say()
