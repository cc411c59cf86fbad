"""The options of the forms that collect a site."""

from typing import Any

from werkzeug.datastructures import MultiDict

from crate_server.errors import UsageError
from crate_server.harvesting.crawler.options import checked_user_agent
from crate_server.harvesting.exclusions import checked_patterns
from crate_server.harvesting.origins import Origins

Form = MultiDict[str, str]
_NEVER_CARRIED = ("token", "cookies", "without_cookies")


def typed_keywords(form: Form, url: str) -> dict[str, Any]:
    """For `harvest` or `crawl`, with only those that are set. The cookies are left to `typed_cookies`."""
    patterns = checked_patterns(line for text in form.getlist("exclude") for line in text.splitlines() if line.strip())
    hosts = tuple(host for text in form.getlist("allow_hosts") for host in text.replace(",", " ").split())
    Origins(url, hosts)  # Refuses what is no host.
    if form.get("requisites", "") not in ("", "any"):
        raise UsageError("The form is not complete; reload its page.")
    keywords = {
        "allow_hosts": hosts,
        "requisites": form.get("requisites"),
        "user_agent": checked_user_agent(form.get("user_agent", "")),
        **{flag: bool(form.get(flag)) for flag in ("clear_excludes", "review", "browser", "ignore_robots")},
    }
    # Only a form that showed the remembered patterns can mean that there are to be none.
    exclude = {"exclude": patterns} if patterns or form.get("has_all_patterns") else {}
    return {name: value for name, value in keywords.items() if value} | exclude


def typed_cookies(form: Form) -> bytes | None:
    """The text of a cookies.txt, never its path: the workbench opens no file of this machine for a visitor."""
    text = form.get("cookies", "")
    return text.encode(errors="replace") if text.strip() else None


def carried_fields(form: Form, *, without: tuple[str, ...] = ()) -> list[tuple[str, str]]:
    """What a later form repeats in hidden fields. Of the cookies, only that they are to be asked for."""
    fields = [(name, value) for name, value in form.items(multi=True) if name not in (*_NEVER_CARRIED, *without)]
    return fields + ([("needs_cookies", "yes")] if typed_cookies(form) else [])
