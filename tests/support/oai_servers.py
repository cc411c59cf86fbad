"""Endpoints for the harvester's tests: the real publisher, and a scripted repository with any fault."""

import hashlib
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from mimetypes import guess_type
from urllib.parse import quote, unquote

from werkzeug import Request, Response

from crate_server import create_app, harvest
from crate_server.crate import BytesContent, Crate, Description, Expression, Reference, Resource
from crate_server.crate.writer import crate_xml, refuse_torn
from crate_server.harvesting.client import RetryPolicy
from tests.support.servers import serve_wsgi

HASTY = RetryPolicy(first_wait=0.001, timeout=60)
OPENING = b'<OAI-PMH xmlns="http://www.openarchives.org/OAI/2.0/">'


def harvest_site(url, hub, **options):
    """Into the package `site`, without long waits."""
    return harvest(url, hub, **{"package": "site", "patience": HASTY, **options})


def held(hub, name="site", snapshot=None):
    package = hub.package(name)
    return {unquote(file.path): b"".join(package.read(file)) for file in package.snapshot(snapshot).files()}


def write_files(root, files):
    for name, data in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(data)
    return root


class Recording:
    """A WSGI app that notes each request, and lets `fault(request, response)` put another response in its place."""

    def __init__(self, app):
        self.app = app
        self.requests = []
        self.fault = None
        self.url = None

    def __call__(self, environ, start_response):
        request = Request(environ)
        self.requests.append(request)
        if self.fault is None:
            return self.app(environ, start_response)
        response = Response.from_app(self.app, environ, buffered=True)
        return (self.fault(request, response) or response)(environ, start_response)

    def asked(self, verb):
        return [request.args for request in self.requests if request.args.get("verb") == verb]

    @contextmanager
    def served(self, port=0):
        with serve_wsgi(self, port) as self.url:
            yield self


@contextmanager
def publisher(root, state_dir, port=0, **settings):
    """The real publisher, in this process, with no analysis."""
    app = create_app(root=root, state_dir=state_dir, plugin=[], **settings)
    with closing(app), Recording(app).served(port) as server:
        yield server


class ScriptedRepository:
    """OAI-PMH at /modoai, apart from the publisher's code. Its clock moves a minute with each request and edit."""

    def __init__(self, files):
        self.clock = time.time()
        self.page_size = 3
        self.catalog = "one"
        self.granularity = "YYYY-MM-DDThh:mm:ssZ"
        self.deleted_record = "persistent"
        self.date_format = "%FT%TZ"
        self.items = {}
        self.descriptions = {}
        self.by_reference = set()
        self.base = None
        self.identifier = lambda name: self.base + quote(name)
        for name, data in files.items():
            self.put(name, data)

    @property
    def files(self):
        return {name: data for name, (data, _) in self.items.items() if data is not None}

    def put(self, name, data):
        """None leaves a deleted record."""
        self.items[name] = (data, self.clock + 30)
        self.clock += 60

    def describe(self, name, status="ok", version="1"):
        self.descriptions[name] = (Description("tool", "tool %s", version, b"output", status),)

    def __call__(self, environ, start_response):
        request = Request(environ)
        self.clock = self.clock + 60
        self.base = request.host_url
        if request.path.startswith("/bytes/"):
            data = self.files[request.path.removeprefix("/bytes/")]
            response = Response(data).make_conditional(request, accept_ranges=True, complete_length=len(data))
        elif request.path == "/modoai":
            response = self.envelope(self._answer(request.args))
        else:
            response = Response("<html>No such page</html>", 404)
        return response(environ, start_response)

    def envelope(self, body):
        dated = f"<responseDate>{self._date(self.clock)}</responseDate>{body}</OAI-PMH>"
        return Response(OPENING + dated.encode(), mimetype="text/xml")

    def _date(self, seconds):
        return datetime.fromtimestamp(seconds, UTC).strftime(self.date_format)

    def _answer(self, arguments):
        verb = arguments["verb"]
        if verb == "Identify":
            return (
                f"<Identify><deletedRecord>{self.deleted_record}</deletedRecord>"
                f"<granularity>{self.granularity}</granularity><description>"
                f'<identifier xmlns="http://purl.org/dc/elements/1.1/">{self.catalog}</identifier>'
                "</description></Identify>"
            )
        if verb == "GetRecord":
            name = next((name for name in self.items if self.identifier(name) == arguments["identifier"]), None)
            return f"<GetRecord>{self._record(name)}</GetRecord>" if name else '<error code="idDoesNotExist"/>'
        start, _, since = arguments.get("resumptionToken", f"0/{arguments.get('from', '')}").partition("/")
        if len(since) > len(self.granularity):
            return '<error code="badArgument"/>'
        lower = datetime.fromisoformat(since or "1970-01-01").replace(tzinfo=UTC).timestamp()
        names = [name for name, (_, changed) in self.items.items() if changed >= lower]
        if not names:
            return '<error code="noRecordsMatch"/>'
        end = int(start) + self.page_size
        page = "".join(map(self._record if verb == "ListRecords" else self._header, names[int(start) : end]))
        token = f"{end}/{since}" if end < len(names) else ""
        return f'<{verb}>{page}<resumptionToken completeListSize="{len(names)}">{token}</resumptionToken></{verb}>'

    def _header(self, name):
        data, changed = self.items[name]
        status = ' status="deleted"' if data is None else ""
        fields = f"<identifier>{self.identifier(name)}</identifier><datestamp>{self._date(changed)}</datestamp>"
        return f"<header{status}>{fields}</header>"

    def _record(self, name):
        data = self.items[name][0]
        if data is None:
            return f"<record>{self._header(name)}</record>"
        content = Reference(f"{self.base}bytes/{name}") if name in self.by_reference else BytesContent(data)
        media_type = guess_type(name)[0] or "application/octet-stream"
        expression = Expression(media_type, content, len(data), hashlib.sha256(data).hexdigest())
        crate = Crate(self.identifier(name), self.descriptions.get(name, ()), Resource((expression,), quote(name)))
        xml = b"".join(crate_xml(crate, on_torn=refuse_torn)).decode()
        return f"<record>{self._header(name)}<metadata>{xml}</metadata></record>"


def numbered_files(count):
    return {f"{number}.txt": f"This is file {number}.\n".encode() for number in range(count)}


def scripted(files):
    return Recording(ScriptedRepository(files)).served()


def on_page(token, fault, times=1):
    """A fault for the first `times` requests of one page of ListRecords; `fault(response)` is the answer."""
    left = [times]

    def faulty(request, response):
        if request.args.get("verb") == "ListRecords" and request.args.get("resumptionToken") == token and left[0]:
            left[0] -= 1
            return fault(response)
        return None

    return faulty


def replacing(old, new):
    """A fault that edits every response."""
    return lambda request, response: response.set_data(response.data.replace(old, new))
