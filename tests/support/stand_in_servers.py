"""Stand-ins for the HTTP interfaces of DSpace and Fedora, and what they share with that of EPrints.

They follow those programs' source, and what they were seen to do. Each keeps its items in memory, in `items`.
"""

import hashlib
import io
import re
import uuid
import zipfile
from dataclasses import dataclass, field
from xml.sax.saxutils import escape

from lxml import etree
from werkzeug.exceptions import abort
from werkzeug.wrappers import Request, Response

USER = "depositor@example.org"
PASSWORD = "pass wörd:of-the-stand-in"
ATOM = "http://www.w3.org/2005/Atom"
LDP = "http://www.w3.org/ns/ldp#"
FEDORA = "http://fedora.info/definitions/v4/repository#"
EBUCORE = "http://www.ebu.ch/metadata/ontologies/ebucore/ebucore#"
XML_NAMES = {
    "m": "http://www.loc.gov/METS/",
    "x": "http://www.w3.org/1999/xlink",
    "d": "http://www.dspace.org/xmlns/dspace/dim",
    "r": "http://cosimo.stanford.edu/sdr/metsrights/",
    "mods": "http://www.loc.gov/mods/v3",
}
RECEIPT_TERMS = {
    "title": "title",
    "description.abstract": "abstract",
    "contributor.author": "creator",
    "date.available": "available",
    "date.created": "created",
    "identifier": "identifier",
    "language": "language",
    "rights": "rights",
    "subject": "subject",
}
# As much of DSpace's as the tests use.
DSPACE_REGISTRY = {*RECEIPT_TERMS, "contributor.editor", "language.iso", "relation.ispartofseries", "source.uri"}


def require(condition, status, summary):
    if not condition:
        document = f'<error xmlns="http://purl.org/net/sword/"><summary xmlns="{ATOM}">{summary}</summary></error>'
        abort(Response(document, status, content_type="application/xml"))


class StandIn:
    def __init__(self):
        self.items = {}

    @Request.application
    def __call__(self, request):
        request.get_data()
        login = request.authorization
        require(login and (login.username, login.password) == (USER, PASSWORD), 401, "Who?")
        return self.answer(request)


def check_hex_md5(request):
    require(request.headers.get("Content-MD5") == hashlib.md5(request.data).hexdigest(), 412, "MD5 mismatch")


def feed(entries):
    return Response(f'<feed xmlns="{ATOM}">{"".join(entries)}</feed>', content_type="application/atom+xml")


@dataclass
class DSpaceItem:
    title: str
    state: str = "inprogress"
    bundles: dict = field(default_factory=dict)
    fields: list = field(default_factory=list)
    """Pairs of a key such as contributor.author and a value, but for the title."""
    readers: dict = field(default_factory=dict)
    """For each file with policies of its own, who may read it and from which day."""


def dspace_fields(mets):
    """DSpace takes MODS if the item has any. From that it loses rights, language and dates, and keeps roles as is."""
    named = mets.xpath("string(m:structMap/m:div/@DMDID)", namespaces=XML_NAMES).split()
    sections = [section for section in mets.iterfind("m:dmdSec", XML_NAMES) if section.get("ID") in named]
    for mods in (found for section in sections for found in section.iterfind(".//mods:mods", XML_NAMES)):
        names = mods.iterfind("mods:name", XML_NAMES)
        people = [(f"contributor.{name.findtext('.//{*}roleTerm')}", name.findtext("{*}namePart")) for name in names]
        return [("title", mods.findtext(".//{*}title")), *people]
    nodes = sections[0].iterfind(".//d:field", XML_NAMES)
    return [(".".join(filter(None, (node.get("element"), node.get("qualifier")))), node.text) for node in nodes]


class StandInDSpace(StandIn):
    """SWORD v2 below /swordv2, with the one collection 123456789/2."""

    def answer(self, request):
        service, _, name = request.path.removeprefix("/swordv2/").partition("/")
        base = f"{request.root_url}swordv2"
        if service == "collection":
            require(name == "123456789/2", 404, "No such collection")
            return self.collection(request, base)
        name = name.removesuffix(".atom") if service == "statement" else name
        require(name in self.items, 404, "No such item")
        item = self.items[name]
        if service == "statement":
            scheme = "http://purl.org/net/sword/terms/state"
            return feed([f'<category scheme="{scheme}" term="http://dspace.org/state/{item.state}"/>'])
        if request.method == "GET":
            return self.simple_zip(request, item) if service == "edit-media" else self.receipt(item)
        require(item.state == "inprogress", 405, "The item can no longer be modified")
        match service, request.method:
            case "edit-media", "PUT":
                self.ingest(request, item)
            case "edit", "POST":
                require(request.content_length == 0, 400, "Only headers are expected")
                item.state = "inprogress" if request.headers.get("In-Progress") == "true" else "archived"
                return self.receipt(item)
            case "edit", "DELETE":
                del self.items[name]
            case _:
                abort(405)
        return Response(status=204)

    def collection(self, request, base):
        if request.method == "GET":
            entry = "<entry><id>{}/edit/{}</id><title>{}</title></entry>"
            return feed(entry.format(base, name, escape(item.title)) for name, item in self.items.items())
        require(request.mimetype == "application/atom+xml", 415, "An entry is expected")
        name = str(uuid.uuid4())
        state = "inprogress" if request.headers.get("In-Progress") == "true" else "archived"
        self.items[name] = DSpaceItem(etree.fromstring(request.data).findtext(f"{{{ATOM}}}title"), state)
        return Response(status=201, headers={"Location": f"{base}/edit/{name}"})

    def ingest(self, request, item):
        check_hex_md5(request)
        require("filename=" in request.headers.get("Content-Disposition", ""), 400, "No file name")
        require(request.headers.get("Packaging") == "http://purl.org/net/sword/package/METSDSpaceSIP", 415, "Packaging")
        archive = zipfile.ZipFile(io.BytesIO(request.data))
        require("mets.xml" in archive.namelist(), 400, "No METS manifest")
        mets = etree.fromstring(archive.read("mets.xml"))
        require(mets.get("PROFILE", "").startswith("DSpace METS SIP Profile"), 400, "Unknown profile")
        require(mets.xpath("m:structMap/m:div", namespaces=XML_NAMES), 400, "No structMap")
        require(not mets.xpath("//m:FContent | //m:fileGrp[not(@USE)]", namespaces=XML_NAMES), 400, "Bad fileSec")
        fields = dspace_fields(mets)
        require(all(key in DSPACE_REGISTRY for key, _ in fields), 500, "A field is not in the registry")
        bundles = {}
        item.readers = {}
        for file in mets.iterfind(".//m:file", XML_NAMES):
            [href] = file.xpath("m:FLocat[@LOCTYPE='URL']/@x:href", namespaces=XML_NAMES)
            require(href in archive.namelist(), 400, "A file is not in the zip")
            use = file.getparent().get("USE")
            bundles.setdefault("ORIGINAL" if use == "CONTENT" else use, {})[href] = archive.read(href)
            for section in file.get("ADMID", "").split():
                contexts = mets.xpath("m:amdSec[@ID=$id]//r:Context", id=section, namespaces=XML_NAMES)
                item.readers[href] = {node.get("CONTEXTCLASS"): node.get("start-date") for node in contexts}
        item.title = dict(fields)["title"]
        item.fields = [pair for pair in fields if pair[0] != "title"]
        item.bundles = bundles

    def simple_zip(self, request, item):
        packaging = request.headers.get("Accept-Packaging")
        require(packaging in (None, "http://purl.org/net/sword/package/SimpleZip"), 406, "SimpleZip only")
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w") as archive:
            for name, content in item.bundles.get("ORIGINAL", {}).items():
                archive.writestr(name, content)
        return Response(iter([data.getvalue()]), content_type="application/zip")

    def receipt(self, item):
        """DSpace keeps the terms in a map, so only the last value of each is shown."""
        fields = [("title", item.title), *item.fields]
        shown = {RECEIPT_TERMS[key]: value for key, value in fields if key in RECEIPT_TERMS}.items()
        terms = "".join(f"<d:{term}>{escape(value)}</d:{term}>" for term, value in shown)
        return Response(f'<entry xmlns="{ATOM}" xmlns:d="http://purl.org/dc/terms/">{terms}</entry>')


@dataclass(frozen=True)
class FedoraResource:
    """`model` is BasicContainer, ArchivalGroup, NonRDFSource, Acl or Tombstone."""

    model: str
    data: bytes = b""
    media_type: str = "application/n-triples"


class StandInFedora(StandIn):
    """The HTTP API below /rest. `items` holds resources by path; a transaction works on a copy of it."""

    def __init__(self):
        super().__init__()
        self.items["sites"] = FedoraResource("BasicContainer")
        self.transactions = {}
        self.uploads = []
        self.refreshes = 0

    def answer(self, request):
        path = request.path.removeprefix("/rest/")
        base = f"{request.root_url}rest"
        if path.startswith("fcr:tx"):
            return self.transaction(request, path.partition("/")[2], base)
        atomic = request.headers.get("Atomic-ID")
        require(atomic is None or atomic in self.transactions, 409, "Invalid transaction")
        resources = self.transactions.get(atomic, self.items)
        if path.endswith("/fcr:metadata") and request.method == "GET":
            described = path.removesuffix("/fcr:metadata")
            require(resources[described].model == "NonRDFSource", 404, "Not a binary")
            return Response(f'<{base}/{described}> <{EBUCORE}hasMimeType> "{resources[described].media_type}" .\n')
        if path.endswith("/fcr:acl") and request.method == "PUT":
            resources[path] = FedoraResource("Acl", request.data)
            return Response(status=201)
        stored = resources.get(path)
        is_overwritten = request.method == "PUT" and request.headers.get("Overwrite-Tombstone") == "true"
        require(not stored or stored.model != "Tombstone" or is_overwritten, 410, "Discovered tombstone")
        if request.method == "PUT":
            return self.put(request, resources, path, f"{base}/{path}")
        require(stored, 404, "Not found")
        if request.method == "DELETE":
            for name in [name for name in resources if f"{name}/".startswith(f"{path}/")]:
                resources[name] = FedoraResource("Tombstone")
            return Response(status=204)
        return self.get(request, resources, path, base)

    def transaction(self, request, name, base):
        if not name:
            self.transactions[name := str(uuid.uuid4())] = dict(self.items)
            return Response(status=201, headers={"Location": f"{base}/fcr:tx/{name}"})
        require(name in self.transactions, 410, "The transaction is closed")
        if request.method == "POST":
            self.refreshes += 1
        elif request.method == "PUT":
            self.items = self.transactions.pop(name)
        else:
            del self.transactions[name]
        return Response(status=204)

    def put(self, request, resources, path, url):
        reserved = r"(^|/)(fcr-root|\.fcrepo|fcr-container\.nt|fcr:\w+)(/|$)|~fcr-(desc|acl)(\.nt)?$"
        require(not re.search(reserved, path), 400, "Reserved name")
        parent = resources.get(path.rpartition("/")[0])
        require(not parent or parent.model not in ("Tombstone", "NonRDFSource"), 409, "The parent can hold nothing")
        # A resource is taken below a path that does not exist, and from then on that path cannot be made.
        require(path in resources or not any(name.startswith(f"{path}/") for name in resources), 409, "Ghost node")
        link = request.headers.get("Link", "")
        stored = resources.get(path)
        is_new = not stored or stored.model == "Tombstone"
        if f"<{LDP}NonRDFSource>" in link:
            digest = f"sha-256={hashlib.sha256(request.data).hexdigest()}"
            require(request.headers.get("Digest", digest) == digest, 409, "Checksum mismatch")
            resources[path] = FedoraResource("NonRDFSource", request.data, request.content_type)
            self.uploads.append(path)
        else:
            require(request.mimetype == "application/n-triples", 415, "RDF is expected")
            for line in request.data.splitlines():
                require(line.startswith(f"<{url}>".encode()), 409, "A triple is about another resource")
            model = "ArchivalGroup" if f"<{FEDORA}ArchivalGroup>" in link else "BasicContainer"
            resources[path] = FedoraResource(model if is_new else stored.model, request.data)
        return Response(status=201, headers={"Location": url}) if is_new else Response(status=204)

    def get(self, request, resources, path, base):
        stored = resources[path]
        types = [f"{LDP}Resource", f"{FEDORA if stored.model == 'ArchivalGroup' else LDP}{stored.model}"]
        headers = [("Link", f'<{uri}>;rel="type"') for uri in types]
        data = stored.data
        if stored.model != "NonRDFSource":
            require(request.method == "HEAD" or "n-triples" in request.headers["Accept"], 406, "Turtle is the default")
            facts = [f'<{FEDORA}lastModified> "{uuid.uuid4()}"']
            facts += [f"<http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <{uri}>" for uri in types]
            for name, child in resources.items():
                if name.rpartition("/")[0] == path and child.model not in ("Tombstone", "Acl"):
                    facts.append(f"<{LDP}contains> <{base}/{name}>")
            data += "".join(f"<{base}/{path}> {fact} .\n" for fact in facts).encode()
        elif request.headers.get("Want-Digest") == "sha-256":
            headers.append(("Digest", f"sha-256={hashlib.sha256(data).hexdigest()}"))
        return Response(data, headers=headers, content_type=stored.media_type)
