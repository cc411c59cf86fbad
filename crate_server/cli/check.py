"""`crate check`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import click

from crate_server.cli.console import say, say_json, say_table
from crate_server.cli.options import json_option
from crate_server.cli.site_options import config_option, root_argument, settings_from, state_option
from crate_server.config.sizes import counted, format_size
from crate_server.webcontent.media_types import EMBEDDED_TYPES
from crate_server.webcontent.paths import display_path, path_of_name

if TYPE_CHECKING:
    from crate_server.publisher.site.advice import Advice
    from crate_server.publisher.site.audit import Audit

_SHOWN_ROWS = 25
_HEADINGS = {
    "origin": "The origin refuses most of the site",
    "risky": "Risky files. A web server may send them to anyone who guesses the address; move them out of the root",
    "forget": "Names that the endpoint shows to harvesters. If one is a secret, run `crate forget PATH`",
    "pattern": "Patterns that do not work as written",
    "linked-withheld": "Linked but withheld, so an archived copy will have broken links",
    "htaccess": "Withheld by .htaccess. Leave them so, unless anonymous visitors do get them; then use `include`",
    "unreadable": "Cannot be read, so not handed out",
}


@click.command("check")
@root_argument
@config_option
@state_option
@click.option("--all", "show_all", is_flag=True, help=f"List every file, not only sums and {_SHOWN_ROWS} of each kind.")
@json_option
def check_command(config: Path | None, show_all: bool, as_json: bool, **flags: Path | None) -> None:
    """Show what needs action, what would be listed, unlisted or withheld and why, and which tools work."""
    from crate_server.analysis import Analyser
    from crate_server.publisher.site.advice import advice_on
    from crate_server.publisher.site.audit import audit_site

    settings = settings_from(config, **flags)
    audit = audit_site(settings)
    advice = list(advice_on(settings, audit))
    with Analyser(settings.analysis) as analyser:
        tools = analyser.tools()
    if as_json:
        statuses = [{**asdict(tool), "healthy": tool.healthy} for tool in tools]
        say_json({"root": settings.root, "warnings": list(map(asdict, advice)), **_as_json(audit), "tools": statuses})
        return
    _say_advice(advice, show_all)
    size = format_size(sum(file.size for file in audit.published.values()))
    say(f"Published from {settings.root}: {counted(len(audit.published), 'file')}, {size}")
    _say_states(audit, settings.top_folder, show_all)
    if audit.unlinked:
        say(f"Listed although no link leads to them: {len(audit.unlinked):,} (add any that are secret to `exclude`)")
        # Documents come first, as a theme's many styles, scripts and images are seldom secret.
        names = sorted(audit.unlinked, key=lambda name: audit.published[name].media_type.startswith(EMBEDDED_TYPES))
        _say_rows(("Path",), [(_shown(name),) for name in names], show_all)
    say(f"Tools working: {sum(tool.healthy for tool in tools)} of {len(tools)}")
    if tools:
        rows = [
            (tool.label, "yes" if tool.healthy else "no", tool.install or tool.problem or tool.version)
            for tool in tools
        ]
        say_table(("Label", "Works", "Version, or how to install it"), rows)


def _as_json(audit: "Audit") -> dict[str, object]:
    return {
        "published": [
            {"path": path_of_name(name), "type": file.media_type, "size": file.size}
            for name, file in audit.published.items()
        ],
        "unlisted": [{"path": path_of_name(name), "reason": file.needs_link} for name, file in audit.unlisted.items()],
        "withheld": [{"path": path_of_name(name), "reason": why.reason} for name, why in audit.withheld.items()],
        "unreadable": [{"path": path_of_name(name), "reason": why.reason} for name, why in audit.unreadable.items()],
        "unlinked": list(map(path_of_name, audit.unlinked)),
    }


def _say_advice(advice: Sequence["Advice"], show_all: bool) -> None:
    say(f"Needs action: {len(advice):,}" if advice else "Nothing needs action.")
    say()
    for kind, group in groupby(advice, lambda item: item.kind):
        say(f"{_HEADINGS[kind]}:")
        rows = [(item.message,) if item.path is None else (display_path(item.path), item.message) for item in group]
        _say_rows(None, [("", *row) for row in rows], show_all)


def _say_states(audit: "Audit", top: bytes, show_all: bool) -> None:
    """Every file, or their numbers by top folder and reason."""
    if show_all:
        _say_rows(("Path", "State", "Why"), sorted((_shown(name), *state) for name, *state in _states(audit)), show_all)
        return
    files: Counter[tuple[str, str, str]] = Counter()
    folders: Counter[tuple[str, str, str]] = Counter()
    for name, state, why in _states(audit):
        first, slash, _ = name[len(top) :].partition(b"/")
        (folders if name[-1:] in (b"/", b"") else files)[_shown(top + first + slash if slash else top), state, why] += 1
    rows = []
    for key in sorted(files.keys() | folders.keys(), key=lambda key: (key[0] != "/", key)):
        counts = [counted(count, noun) for count, noun in ((files[key], "file"), (folders[key], "folder")) if count]
        rows.append((key[0], key[1], ", ".join(counts), key[2]))
    _say_rows(("Folder", "State", "Count", "Why"), rows, show_all=len(rows) <= 4 * _SHOWN_ROWS)


def _states(audit: "Audit") -> Iterator[tuple[bytes, str, str]]:
    yield from ((name, "listed", "") for name in audit.published)
    yield from ((name, "unlisted", file.needs_link or "") for name, file in audit.unlisted.items())
    yield from ((name, "withheld", refusal.reason) for name, refusal in audit.withheld.items())


def _say_rows(headings: Sequence[str] | None, rows: Sequence[Sequence[str]], show_all: bool) -> None:
    shown = rows if show_all else rows[:_SHOWN_ROWS]
    if shown:
        say_table(headings or shown[0], shown if headings else shown[1:])
    if len(shown) < len(rows):
        say(f"... and {len(rows) - len(shown):,} more, which --all lists.")
    say()


def _shown(name: bytes) -> str:
    return display_path(path_of_name(name))
