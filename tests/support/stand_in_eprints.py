"""A stand-in for the HTTP interface of a stock EPrints 3.4, with the faults that a real one was seen to have."""

import base64
import copy
import hashlib
from itertools import count
from xml.sax.saxutils import escape

from lxml import etree
from werkzeug.wrappers import Response

from tests.support.stand_in_servers import ATOM, StandIn, check_hex_md5, feed, require

EP3 = "http://eprints.org/ep2/data/2.0"
_SERVER_FIELDS = ("eprintid", "eprint_status", "userid")
_NEVER_SHOWN = ("suggestions", "contact_email")


def text(node, name):
    return node.findtext(f"{{*}}{name}") or ""


def put_field(node, name, value=None):
    """Replace a child. Returns the new one."""
    for old in node.findall(f"{{*}}{name}"):
        node.remove(old)
    child = etree.SubElement(node, f"{{{EP3}}}{name}")
    child.text = value
    return child


def documents_of(record):
    return record.findall("{*}documents/{*}document")


def files_in(node):
    return {text(file, "filename"): file for file in node.iter("{*}file")}


def terms_by_file(record):
    """Each file's security and embargo."""
    documents = documents_of(record)
    return {name: (text(one, "security"), text(one, "date_embargo")) for one in documents for name in files_in(one)}


class StandInEPrints(StandIn):
    """`items` holds <eprint> elements by number. The account's `role` is user, editor or admin."""

    def __init__(self):
        super().__init__()
        self.role = "editor"
        self.max_request = 2**30
        self.uploads = []
        self._numbers = count(1)

    def answer(self, request):
        require(len(request.data) <= self.max_request, 413, "Request entity too large")
        if request.path == "/id/contents":
            return self.contents(request)
        kind, number, *rest = request.path.removeprefix("/id/").split("/")
        # The product would make a record here, for an administrator.
        assert request.method != "PUT" or number in self.items
        record, node = self.find(kind, number)
        if request.method in ("GET", "HEAD"):
            return self.show(request, kind, node, rest)
        may_edit = self.role == "admin" or text(record, "eprint_status") == "inbox"
        require(may_edit, 403, "Not in the work area")
        if request.method == "DELETE":
            self.items.pop(number) if node is record else node.getparent().remove(node)
            return Response(status=204)
        check_hex_md5(request)
        given = self.parsed(request)
        if request.method == "POST":
            return self.add(request, node, given)
        self.update(node, given[0], is_emptied=request.method == "PUT")
        return Response(status=204)

    def find(self, kind, number):
        key = {"eprint": "eprintid", "document": "docid", "file": "fileid"}[kind]
        nodes = ((record, node) for record in self.items.values() for node in record.iter(f"{{*}}{kind}"))
        found = next((pair for pair in nodes if text(pair[1], key) == number), None)
        require(found, 404, "Not found")
        return found

    def contents(self, request):
        if request.method == "GET":
            require(self.role == "admin" or request.headers["Accept"] == "*/*", 403, "Only for administrators")
            offset = request.args.get("indexOffset", 0, int)
            return feed(self.entry(request, record) for record in list(reversed(self.items.values()))[offset:][:20])
        [record] = self.parsed(request)
        number = str(max(map(int, self.items), default=0) + 1)
        status = "inbox" if request.headers.get("In-Progress") == "true" else "buffer"
        for name, value in zip(_SERVER_FIELDS, (number, status, "7"), strict=True):
            put_field(record, name, value)
        self.items[number] = record
        return Response(status=201, headers={"Location": f"{request.root_url}id/eprint/{number}"})

    def parsed(self, request):
        require(request.headers.get("Packaging") == EP3, 400, "No support for that packaging")
        root = etree.fromstring(request.data, etree.XMLParser(huge_tree=True))
        for name, file in files_in(root).items():
            data = base64.b64decode(text(file, "data"))
            require(text(file, "filesize") == str(len(data)), 412, "Size mismatch")
            require(text(file, "hash") == hashlib.md5(data).hexdigest(), 412, "MD5 mismatch")
            put_field(file, "hash", text(file, "hash") if data else None)
            put_field(file, "fileid", str(next(self._numbers)))
            self.uploads.append(name)
        for document in root.iter("{*}document") if request.method != "PATCH" else ():
            put_field(document, "docid", str(next(self._numbers)))
        for part in root.iter("{*}family", "{*}given"):
            part.text = part.text[:64]
        return list(root)

    def add(self, request, node, given):
        name = "documents" if node.tag.endswith("eprint") else "files"
        holder = node.find(f"{{*}}{name}")
        (put_field(node, name) if holder is None else holder).extend(given)
        return Response(
            status=201, headers={"Location": f"{request.root_url}id/document/{text(given[0], 'docid')}/contents"}
        )

    def update(self, node, given, *, is_emptied):
        """Documents are stored at once. The fields are lost without a word if the tables cannot hold one."""
        changes = [child for child in given if etree.QName(child).localname not in _SERVER_FIELDS]
        if is_emptied:
            node[:] = [child for child in node if etree.QName(child).localname in _SERVER_FIELDS]
        if max("".join(given.itertext()), default="") > "\uffff":
            changes = given.findall("{*}documents")
        for child in changes:
            node.remove(put_field(node, etree.QName(child).localname))
            if len(child) or child.text:
                node.append(child)

    def show(self, request, kind, node, rest):
        accept = request.headers.get("Accept", "")
        if kind == "file":
            require(text(node, "hash"), 500, "An empty file is not in the store")
            return Response(base64.b64decode(text(node, "data")), headers={"ETag": text(node, "hash")})
        if accept.startswith("application/atom+xml"):
            parts = documents_of(node) if kind == "eprint" else files_in(node).values()
            if rest:
                return feed(self.entry(request, part) for part in parts)
            entry = self.entry(request, node)
            return Response(entry if kind == "eprint" else entry.replace(f' xmlns="{ATOM}"', ""))
        require(accept.startswith("application/vnd.eprints.data+xml"), 415, "No such export")
        require(self.role != "user", 403, "Only for staff")
        root = etree.Element(f"{{{EP3}}}eprints", nsmap={None: EP3})
        root.append(copy.deepcopy(node))
        has_files = 'files="base64"' in accept
        etree.strip_elements(root, *(f"{{{EP3}}}{name}" for name in (*_NEVER_SHOWN, *([] if has_files else ["data"]))))
        return Response(iter([etree.tostring(root)]), content_type=accept)

    def entry(self, request, node):
        kind = etree.QName(node).localname
        number = text(node, {"eprint": "eprintid", "document": "docid", "file": "fileid"}[kind])
        url = f"{request.root_url}id/{kind}/{number}"
        lines = [text(node, "abstract")]
        if kind == "document":
            is_public = text(node, "security") == "public"
            restriction = "" if is_public else f"Réservé à {text(node, 'security')} {text(node, 'date_embargo')}"
            lines = ["Other", text(node, "main"), restriction, text(node, "license")]
        title = escape(text(node, "filename") or text(node, "title") or f"Other #{number}")
        summary = escape("\n".join(lines))
        return (
            f'<entry xmlns="{ATOM}"><id>{url}</id><title>{title}</title><summary>{summary}</summary>'
            f'<link rel="alternate" href="{url}"/></entry>'
        )
