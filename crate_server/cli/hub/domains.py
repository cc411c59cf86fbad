"""`crate hub domains`."""

from dataclasses import asdict
from pathlib import Path

import click

from crate_server.appraisal.discovery.decisions import SCOPES, decide, login_name
from crate_server.appraisal.discovery.hosts import DiscoveredHost, citing_pages, discover
from crate_server.appraisal.discovery.targets import Target, target_of
from crate_server.cli.capturing import report_result
from crate_server.cli.console import say, say_json, say_json_list, say_result, say_table, tell
from crate_server.cli.hub.spreadsheets import spreadsheet_options, transfer_entries
from crate_server.cli.options import hub_option, json_option
from crate_server.config.sizes import counted
from crate_server.errors import UsageError
from crate_server.harvesting.origins import checked_url
from crate_server.harvesting.sites.hub_list import DEFAULT_PERIOD, SITES_NAME, cron_line, schedule_site
from crate_server.harvesting.sites.site_list import METHODS
from crate_server.hub import Hub
from crate_server.webcontent.paths import display_path


@click.command("domains")
@click.argument("host", required=False)
@click.option("--scope", type=click.Choice(SCOPES, case_sensitive=False), help="List only the hosts with this scope.")
@click.option("--mark", type=click.Choice(SCOPES, case_sensitive=False), help="Decide about HOST, cited or not.")
@click.option("--reason", metavar="TEXT", help="Why it is in or out.")
@click.option("--subdomains/--no-subdomains", default=None, help="Whether the decision covers the hosts below it.")
@click.option("--by", metavar="NAME", help="Who decides; by default your login name.")
@click.option("--collect", is_flag=True, help="Harvest or crawl HOST now. It must be in scope.")
@click.option("--schedule", is_flag=True, help=f"Add HOST to the hub's {SITES_NAME}. It must be in scope.")
@click.option("--every", metavar="PERIOD", help=f"How often it is scheduled.  [default: {DEFAULT_PERIOD}]")
@click.option("--method", type=click.Choice(METHODS), help="How it is collected.")
@spreadsheet_options
@hub_option
@json_option
def domains_command(
    host: str | None,
    scope: str | None,
    mark: str | None,
    reason: str | None,
    subdomains: bool | None,
    by: str | None,
    collect: bool,
    schedule: bool,
    every: str | None,
    method: str | None,
    import_file: Path | None,
    export_file: Path | None,
    hub_dir: Path,
    as_json: bool,
) -> None:
    """List the hosts that the hub's packages link to, show the pages that cite HOST, or decide about it."""
    actions = (scope, mark, collect, schedule, import_file or export_file)
    if sum(map(bool, actions)) > 1:
        raise UsageError("Give only one of --scope, --mark, --collect, --schedule and --import or --export.")
    if any(actions) and (host is not None) != bool(mark or collect or schedule):
        raise UsageError("A HOST is needed with --mark, --collect and --schedule, and goes with no other option.")
    if not mark and (reason is not None or subdomains is not None):
        raise UsageError("--reason and --subdomains go with --mark.")
    if (every and not schedule) or (method and not (schedule or collect)):
        raise UsageError("--every goes with --schedule, and --method with that or --collect.")
    hub = Hub(hub_dir)
    if transfer_entries(hub, "domain", import_file, export_file, as_json):
        return
    hub.names()
    if host is not None and mark:
        host = decide(hub, host, mark, reason=reason or "", by=by or login_name(), subdomains=subdomains)
        say_result({"host": host, "scope": mark}, f"{host} is marked {mark}.", as_json)
        return
    discovery = discover(hub)
    for warning in discovery.warnings:
        tell(f"Warning: {warning}")
    if host is None:
        _say_hosts([found for found in discovery.hosts if scope in (None, found.scope)], as_json)
    elif collect or schedule:
        target = target_of(hub, discovery.find(host), checked_url(host) if "/" in host else "", method)
        if collect:
            _collect(hub, target, as_json)
        else:
            is_new = schedule_site(hub, target, every=every or DEFAULT_PERIOD, by=by or login_name())
            _say_scheduled(hub, target, is_new, as_json)
    else:
        _say_pages(hub, discovery.find(host), as_json)


def _as_json(found: DiscoveredHost) -> dict[str, object]:
    return {**asdict(found), "scope": found.scope}


def _say_hosts(hosts: list[DiscoveredHost], as_json: bool) -> None:
    if as_json:
        say_json_list(map(_as_json, hosts))
    elif hosts:
        rows = ((found.host, found.sites, f"{found.pages:,}", found.scope, _note(found)) for found in hosts)
        say_table(("Host", "Sites", "Pages", "Scope", "Note"), rows)
    else:
        say("There is no host to list.")


def _note(found: DiscoveredHost) -> str:
    parts = []
    if decision := found.decision:
        signature = ", ".join(filter(None, (decision.by, decision.date)))
        parts.append(" ".join(filter(None, (decision.reason, signature and f"({signature})"))))
        parts.append(f"as {decision.host}" if decision.host != found.host else "")
    parts.append(f"held in {', '.join(found.held_in)}" if found.held_in else "")
    return "; ".join(filter(None, parts))


def _say_pages(hub: Hub, found: DiscoveredHost, as_json: bool) -> None:
    pages = citing_pages(hub, found)
    if as_json:
        say_json({**_as_json(found), "citing_pages": list(map(asdict, pages))})
        return
    note = f": {_note(found)}" if _note(found) else ""
    say(f"{found.host} is {found.scope}{note}.")
    say(f"It is cited by {counted(found.sites, 'site')}, on {counted(found.pages, 'page')}.")
    if found.citing:
        rows = ((page.package, display_path(page.path), page.restriction or "open", page.title) for page in pages)
        say_table(("Package", "Page", "Access", "Title"), rows)


def _collect(hub: Hub, target: Target, as_json: bool) -> None:
    from crate_server.workbench import tasks
    from crate_server.workbench.jobs import Job

    tell(f"Collecting {target.url}")
    job = Job("harvest", target.url, target.package)
    report_result(tasks.collect(job, hub, target.url, target.method or ""), as_json)


def _say_scheduled(hub: Hub, target: Target, is_new: bool, as_json: bool) -> None:
    if as_json:
        say_json({"url": target.url, "added": is_new, "cron": cron_line(hub)})
        return
    say(f"{target.url} is added to {SITES_NAME}." if is_new else f"{SITES_NAME} has that host already; edit it there.")
    say("This line in a crontab collects whatever is due:")
    say(cron_line(hub))
