"""The webmaster's pages: the site at a glance, its files, and one CRATE laid out to read."""

import re
import shlex
from collections.abc import Sequence

import jinja2
from werkzeug.wrappers import Response

from crate_server.analysis import ToolStatus
from crate_server.config.sizes import format_size
from crate_server.crate.model import Description
from crate_server.crate.xml_text import FORBIDDEN
from crate_server.publisher.oai.crates import SOFTWARE, crate_of
from crate_server.publisher.oai.envelope import datestamp
from crate_server.publisher.oai.formats import FORMATS
from crate_server.publisher.oai.provider import repository_name
from crate_server.publisher.site.describing import Described
from crate_server.publisher.site.entries import Selection
from crate_server.publisher.site.publication import Site
from crate_server.publisher.web.context import ClientRequest
from crate_server.webcontent.paths import display_path

FILES_A_PAGE = 200
_FILES_AT_HOME = 10
_TYPES_AT_HOME = 12
_SHOWN_CHARACTERS = 100_000


def home(site: Site, context: ClientRequest, tools: Sequence[ToolStatus]) -> Response:
    site.scan_if_stale()
    totals = site.catalog.totals()
    return _render(
        "home.html",
        site,
        context,
        files=sum(total.files for total in totals),
        size=sum(total.size for total in totals),
        deleted=sum(total.deleted for total in totals),
        types=[total for total in totals if total.files][:_TYPES_AT_HOME],
        tools=tools,
        settings=site.settings,
        harvested_whole=site.catalog.facts().get("harvested_whole"),
        search=None,
        set_spec=None,
        formats=FORMATS,
        command=shlex.join(["crate", "harvest", context.addresses().endpoint, "--hub", "archive"]),
        entries=site.catalog.entries(Selection(only_live=True), 0, _FILES_AT_HOME),
    )


def files(site: Site, context: ClientRequest, after: str, set_spec: str | None, search: str) -> Response:
    site.scan_if_stale()
    selection = Selection(
        set_spec=set_spec and FORBIDDEN.sub("", set_spec),
        only_live=True,
        search=FORBIDDEN.sub("", search).strip()[:500] or None,
    )
    start = int(after) if re.fullmatch("[0-9]{1,18}", after) else 0
    entries = site.catalog.entries(selection, start, FILES_A_PAGE + 1)
    return _render(
        "files.html",
        site,
        context,
        entries=entries[:FILES_A_PAGE],
        has_more=len(entries) > FILES_A_PAGE,
        total=site.catalog.count(selection),
        set_spec=selection.set_spec,
        search=selection.search,
    )


def view(site: Site, context: ClientRequest, item: Described) -> Response:
    return _render("view.html", site, context, entry=item.record.entry, crate=crate_of(item, site, context.addresses()))


def _render(template: str, site: Site, context: ClientRequest, **values: object) -> Response:
    addresses = context.addresses()
    mount = site.settings.mount
    # Links are relative, so that the pages work at whatever address they were reached.
    here = f"./{mount.rpartition('/')[2]}/" if context.path == mount else "./"
    page = _templates.get_template(template).render(
        name=repository_name(site, addresses), addresses=addresses, here=here, software=SOFTWARE, **values
    )
    return Response(FORBIDDEN.sub("\ufffd", page), content_type="text/html; charset=utf-8")


def _shown_output(description: Description) -> str:
    text = description.text.rstrip()
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}\n… The CRATE has the rest."


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {
    "size": format_size,
    "path": display_path,
    "output": _shown_output,
    "number": "{:,}".format,
    "moment": lambda seconds: datestamp(int(seconds)).replace("T", " ").replace("Z", " UTC"),
}
