"""What answers at the mount and below it."""

from collections.abc import Generator, Sequence

from werkzeug.exceptions import Gone, NotFound
from werkzeug.wrappers import Response

from crate_server.analysis import Analyser
from crate_server.crate.model import MEDIA_TYPE
from crate_server.crate.xml_text import DECLARATION
from crate_server.publisher.oai import provider
from crate_server.publisher.oai.crates import write_record
from crate_server.publisher.oai.formats import SCHEMA_FILES
from crate_server.publisher.site.addresses import names_for_reference, with_index_files
from crate_server.publisher.site.describing import Described, described
from crate_server.publisher.site.files import Unavailable
from crate_server.publisher.site.publication import Site
from crate_server.publisher.web.context import ClientRequest
from crate_server.publisher.web.responses import file_response, require_method, streamed

_XML = "text/xml; charset=utf-8"
_HEADERS = {
    # Answers may name the request's own host and may be for one client only, so no cache may pass them on.
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex, nofollow",
}


class EndpointApp:
    """The routes at and below the mount."""

    def __init__(self, site: Site, analyser: Analyser) -> None:
        self._site = site
        self._analyser = analyser

    def respond(self, context: ClientRequest) -> Response:
        context.check_access()
        route = context.path.removeprefix(self._site.settings.mount).removeprefix("/")
        require_method(context.request, "GET", "HEAD", *([] if route else ["POST"]))
        response = self._route(context, route, context.arguments())
        response.headers.update(_HEADERS)
        return response

    def crate_on_site(self, context: ClientRequest, reference: str | None) -> Response:
        """The CRATE of the file that `reference` names, from the request's folder, or else of the request's own."""
        context.check_access()
        folder = context.name[: context.name.rfind(b"/") + 1]
        base = context.addresses().base
        names = with_index_files(context.name) if reference is None else names_for_reference(reference, folder, base)
        response = self._crate(context, self._describe(names))
        response.headers.update(_HEADERS)
        return response

    def _route(self, context: ClientRequest, route: str, pairs: list[tuple[str, str]]) -> Response:
        site = self._site
        arguments = dict(pairs)
        addresses = context.addresses()
        wants_page = (
            not pairs and context.request.method != "POST" and "text/html" in context.request.accept_mimetypes.values()
        )
        if route == "content":
            return self._content(context, arguments.get("path", ""), arguments.get("sha256", ""))
        if route.startswith("schemas/") and (schema := SCHEMA_FILES.get(route.removeprefix("schemas/"))):
            return Response(schema.read_bytes(), content_type=_XML)
        if not route and "crate" in arguments and "verb" not in arguments:
            return self._crate(context, self._describe(names_for_reference(arguments["crate"], b"", addresses.base)))
        if not route and not wants_page:
            headers: dict[str, str] = {}
            response = streamed(context.request, provider.answer(site, self._analyser, addresses, pairs, headers), _XML)
            response.headers.update(headers)
            return response
        # Most servers are only ever harvested, and need not load the templates.
        from crate_server.publisher.web import pages

        if route == "files":
            return pages.files(site, context, arguments.get("after", ""), arguments.get("set"), arguments.get("q", ""))
        if route == "view":
            names = names_for_reference(arguments.get("path", ""), b"", addresses.base)
            return pages.view(site, context, self._describe(names))
        if not route:
            return pages.home(site, context, self._analyser.tools())
        raise NotFound

    def _describe(self, names: Sequence[bytes]) -> Described:
        record = self._site.first_record(names, digest=True)
        items = list(described(self._site, self._analyser, [record])) if record else []
        if not items or items[0].record.entry.deleted:
            raise NotFound
        return items[0]

    def _crate(self, context: ClientRequest, item: Described) -> Response:
        def document() -> Generator[bytes, None, None]:
            yield DECLARATION.encode()
            yield from write_record(item, self._site, context.addresses())
            yield b"\n"

        return streamed(context.request, document(), MEDIA_TYPE)

    def _content(self, context: ClientRequest, path: str, sha256: str) -> Response:
        """One version of a file, as a download: its own scripts must not run under the endpoint's address."""
        record = self._site.first_record([path.encode("utf-8", "surrogateescape")], digest=True)
        if not record or record.entry.deleted:
            raise NotFound
        if not record.file:
            raise Unavailable(f"The file cannot be read: {record.problem}.")
        if record.entry.sha256 != sha256.lower():
            raise Gone("The file no longer has that digest; get its record again.")
        headers = [("Content-Type", "application/octet-stream"), ("ETag", f'"{record.entry.sha256}"')]
        try:
            return file_response(context.request, record.file, headers, record.file.read)
        except OSError as error:
            raise Unavailable(f"The file cannot be read: {error.strerror}.") from None
