"""Marking a host in or out of scope."""

import getpass
import os
from typing import get_args

from crate_server.appraisal.discovery.hosts import checked_host
from crate_server.appraisal.editing import save_entry
from crate_server.appraisal.model import Scope
from crate_server.crate.times import timestamp
from crate_server.errors import UsageError
from crate_server.hub import Hub

SCOPES: tuple[Scope, ...] = get_args(Scope)


def decide(
    hub: Hub, host: str, scope: str, *, reason: str, by: str, subdomains: bool | None = None, version: str | None = None
) -> str:
    """Keep a decision in appraisal.toml, also about a host that nobody cites. Returns the host as it is kept.

    Without `subdomains`, that setting stays as it is. With a `version`, raises EditConflictError if the entry changed.
    """
    host = checked_host(host)
    if scope not in SCOPES:
        raise UsageError(f"{scope!r:.40} is no scope; choose from {', '.join(SCOPES)}.")
    if scope != "undecided" and not reason.strip():
        raise UsageError(f"Give a reason why {host} is {scope}; whoever comes after you will want it.")
    values: dict[str, object] = {"host": host, "scope": scope, "reason": reason, "by": by, "date": timestamp()[:10]}
    if subdomains is not None:
        values["subdomains"] = subdomains or None
    save_entry(hub, "domain", values, version=version)
    return host


def login_name() -> str:
    """Who decides, unless they give another name."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return f"user {os.getuid()}"
