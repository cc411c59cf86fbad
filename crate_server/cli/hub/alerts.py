"""`crate hub alerts` and `activity`."""

from dataclasses import asdict
from itertools import islice
from pathlib import Path

import click

from crate_server.appraisal.activity import ActivityFeed
from crate_server.appraisal.alerts.acknowledgements import acknowledge
from crate_server.appraisal.alerts.listing import find_alerts
from crate_server.appraisal.alerts.rules import ALERT_KINDS, Alert
from crate_server.appraisal.discovery.decisions import login_name
from crate_server.cli.console import say, say_json_list, say_table, tell
from crate_server.cli.options import hub_option, json_option
from crate_server.config.sizes import counted
from crate_server.hub import Hub
from crate_server.workbench.status import all_statuses, by_urgency


@click.command("alerts")
@click.argument("name", metavar="[PACKAGE]", required=False)
@click.option("--kind", type=click.Choice(ALERT_KINDS, case_sensitive=False), help="Only alerts of this kind.")
@click.option("--acknowledge", "is_acknowledging", is_flag=True, help="Show them a last time, and move the baseline.")
@click.option("--by", metavar="NAME", help="Who acknowledges; by default your login name.")
@hub_option
@json_option
def alerts_command(
    name: str | None, kind: str | None, is_acknowledging: bool, by: str | None, hub_dir: Path, as_json: bool
) -> None:
    """List damage, failed runs, incomplete captures, large changes, new folders and new hosts."""
    hub = _hub_with(hub_dir, name)
    found = find_alerts(hub)
    for warning in found.warnings:
        tell(f"Warning: {warning}")
    alerts = by_urgency(all_statuses(hub), found.alerts)
    alerts = [alert for alert in alerts if name in (None, alert.package) and kind in (None, alert.kind)]
    if as_json:
        say_json_list(map(asdict, alerts))
    elif alerts:
        say_table(("Package", "Kind", "Alert"), ((alert.package, alert.kind, alert.text) for alert in alerts))
    else:
        say("There are no alerts.")
    if is_acknowledging and alerts:
        _acknowledge(hub, alerts, by or login_name())


@click.command("activity")
@click.argument("name", metavar="[PACKAGE]", required=False)
@click.option(
    "--limit", type=click.IntRange(1, 10**9), metavar="N", default=50, show_default=True, help="Entries on a page."
)
@click.option(
    "--page", type=click.IntRange(1, 10**9), metavar="N", default=1, help="Which page; the first has the newest."
)
@hub_option
@json_option
def activity_command(name: str | None, limit: int, page: int, hub_dir: Path, as_json: bool) -> None:
    """Show what was done in the hub, newest first."""
    feed = ActivityFeed(_hub_with(hub_dir, name), name)
    found = list(islice(feed, (page - 1) * limit, page * limit + 1))
    for warning in feed.warnings:
        tell(f"Warning: {warning}")
    if as_json:
        say_json_list(map(asdict, found[:limit]))
    elif found:
        rows = [
            (
                entry.time,
                entry.kind,
                entry.outcome,
                entry.package,
                entry.text + (f" By {entry.by}." if entry.by else ""),
            )
            for entry in found[:limit]
        ]
        say_table(("Time", "Kind", "Outcome", "Package", "What was done"), rows)
    else:
        say("Nothing has been done yet." if page == 1 else "There is nothing earlier.")
    if len(found) > limit:
        tell(f"Earlier entries are on --page {page + 1}.")


def _hub_with(hub_dir: Path, name: str | None) -> Hub:
    """Refuses a hub that is not there, and a name that it does not know even as that of a lost or failed package."""
    hub = Hub(hub_dir)
    hub.names()
    if name is not None and not hub.work_dir(name).exists():
        hub.existing_folder(name)
    return hub


def _acknowledge(hub: Hub, alerts: list[Alert], by: str) -> None:
    seen = [(alert.package, alert.kind, alert.snapshot) for alert in alerts if alert.snapshot is not None]
    tell(f"Acknowledged {counted(len(acknowledge(hub, seen, by)), 'alert')}.")
    if len(seen) < len(alerts):
        tell("Damage and failures cannot be acknowledged; they clear once they are put right.")
