"""Stand-ins for the HTTP interfaces of DSpace, EPrints and Fedora. None of those runs here; these follow their source.

Each keeps its items in memory, in `items`, and refuses what the product's source refuses.
"""

import base64
import copy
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
EP3 = "http://eprints.org/ep2/data/2.0"
LDP = "http://www.w3.org/ns/ldp#"
FEDORA = "http://fedora.info/definitions/v4/repository#"
EBUCORE = "http://www.ebu.ch/metadata/ontologies/ebucore/ebucore#"
XML_NAMES = {"m": "http://www.loc.gov/METS/", "x": "http://www.w3.org/1999/xlink", "e": EP3}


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


class StandInDSpace(StandIn):
    """SWORD v2 below /swordv2, with the one collection 123456789/2."""

    def answer(self, request):
        service, _, name = request.path.removeprefix("/swordv2/").partition("/")
        base = f"{request.root_url}swordv2"
        if service == "collection":
            require(name == "123456789/2", 404, "No such collection")
            return self.collection(request, base)
        require(name in self.items, 404, "No such item")
        item = self.items[name]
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
        bundles = {}
        for file in mets.iterfind(".//m:file", XML_NAMES):
            [href] = file.xpath("m:FLocat[@LOCTYPE='URL']/@x:href", namespaces=XML_NAMES)
            require(href in archive.namelist(), 400, "A file is not in the zip")
            use = file.getparent().get("USE")
            bundles.setdefault("ORIGINAL" if use == "CONTENT" else use, {})[href] = archive.read(href)
        item.title = mets.findtext(".//{http://www.loc.gov/mods/v3}title")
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
        terms = f"<d:title>{escape(item.title)}</d:title><d:abstract>Kept by a stand-in.</d:abstract>"
        return Response(f'<entry xmlns="{ATOM}" xmlns:d="http://purl.org/dc/terms/">{terms}</entry>')


class StandInEPrints(StandIn):
    """`items` holds <eprint> elements by number. Only staff are given a record's files."""

    is_staff = True

    def answer(self, request):
        if request.path == "/id/contents":
            return self.contents(request)
        number = request.path.removeprefix("/id/eprint/")
        # The product would make a record here, for an administrator.
        assert request.method != "PUT" or number in self.items
        require(number in self.items, 404, "Not found")
        if request.method == "GET":
            return self.export(request, self.items[number])
        require(self.items[number].findtext("e:eprint_status", None, XML_NAMES) == "inbox", 403, "Not in the work area")
        if request.method == "DELETE":
            del self.items[number]
        else:
            check_hex_md5(request)
            self.items[number] = self.parsed(request, number, "inbox")
        return Response(status=204)

    def contents(self, request):
        if request.method == "GET":
            offset = request.args.get("indexOffset", 0, int)
            entry = '<entry><id>{}id/eprint/{}</id><title type="xhtml">{}</title></entry>'
            return feed(
                entry.format(request.root_url, number, escape(record.findtext("e:title", "", XML_NAMES)))
                for number, record in list(reversed(self.items.items()))[offset : offset + 20]
            )
        number = str(max(map(int, self.items), default=0) + 1)
        status = "inbox" if request.headers.get("In-Progress") == "true" else "buffer"
        self.items[number] = self.parsed(request, number, status)
        return Response(status=201, headers={"Location": f"{request.root_url}id/eprint/{number}"})

    def parsed(self, request, number, status):
        require(request.headers.get("Packaging") == EP3, 400, "No support for that packaging")
        root = etree.fromstring(request.data, etree.XMLParser(huge_tree=True))
        require(root.tag == f"{{{EP3}}}eprints" and len(root) == 1, 400, "One record is expected")
        [record] = root
        require(record.findtext("e:eprint_status", status, XML_NAMES) == status, 403, "May not move the record")
        for file in record.iterfind(".//e:file", XML_NAMES):
            data = base64.b64decode(file.findtext("e:data", None, XML_NAMES))
            require(file.findtext("e:filesize", None, XML_NAMES) == str(len(data)), 412, "Size mismatch")
            if file.findtext("e:hash_type", "", XML_NAMES).lower() == "md5":
                require(file.findtext("e:hash", None, XML_NAMES) == hashlib.md5(data).hexdigest(), 412, "MD5 mismatch")
        for name, text in {"eprintid": number, "eprint_status": status, "userid": "7", "rev_number": "2"}.items():
            for given in record.findall(f"e:{name}", XML_NAMES):
                record.remove(given)
            etree.SubElement(record, f"{{{EP3}}}{name}").text = text
        return record

    def export(self, request, record):
        accept = request.headers.get("Accept", "")
        if accept.startswith("application/atom+xml"):
            return Response(f'<entry xmlns="{ATOM}"/>')
        require(accept.startswith("application/vnd.eprints.data+xml"), 415, "No such export")
        root = etree.Element(f"{{{EP3}}}eprints", nsmap={None: EP3})
        media_type = accept.partition(";")[0]
        root.append(copy.deepcopy(record))
        if self.is_staff and 'files="base64"' in accept:
            media_type += '; charset=utf-8; files="base64"'
        else:
            etree.strip_elements(root, f"{{{EP3}}}data")
        return Response(iter([etree.tostring(root)]), content_type=media_type)


@dataclass(frozen=True)
class FedoraResource:
    """`model` is BasicContainer, ArchivalGroup, NonRDFSource or Tombstone."""

    model: str
    data: bytes = b""
    media_type: str = "application/n-triples"


class StandInFedora(StandIn):
    """The HTTP API below /rest. `items` holds resources by path; a transaction works on a copy of it."""

    def __init__(self):
        super().__init__()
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
                if name.rpartition("/")[0] == path and child.model != "Tombstone":
                    facts.append(f"<{LDP}contains> <{base}/{name}>")
            data += "".join(f"<{base}/{path}> {fact} .\n" for fact in facts).encode()
        elif request.headers.get("Want-Digest") == "sha-256":
            headers.append(("Digest", f"sha-256={hashlib.sha256(data).hexdigest()}"))
        return Response(data, headers=headers, content_type=stored.media_type)
