"""One folder of files behind the real publisher or a plain web server, collected in the way that fits."""

from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote

from crate_server import Hub
from tests.support.oai_servers import harvest_site, held, publisher, write_files
from tests.support.scripted_site import Archive, links, scripted_site

SECRET = b"a salary of 48,213"
FILES = {
    "a.txt": b"a",
    "b.txt": b"b",
    "drafts/pay.txt": SECRET,
    "drafts/old/plan.txt": b"plan",
    "maps/caf\u00e9 1.GIF": b"GIF89a",
}


@dataclass
class CollectedSite:
    method: str
    server: object
    root: Path
    archive: Archive

    @property
    def hub(self) -> Hub:
        return self.archive.hub

    @property
    def url(self):
        return f"{self.server.url}/"

    def write(self, files):
        """The front page links to them all."""
        write_files(self.root, files)
        names = sorted(str(path.relative_to(self.root)) for path in self.root.rglob("*.*") if path.name != "index.html")
        front = self.root / "index.html"
        if not front.exists() or not all(quote(name) in front.read_text() for name in names):
            front.write_text(links(*map(quote, names)))
        if self.method == "crawl":
            self.server.update({f"/{quote(name)}": (self.root / name).read_bytes() for name in (*names, "index.html")})
            self.server["/"] = front.read_bytes()

    def delete(self, name):
        (self.root / name).unlink()
        if self.method == "crawl":
            del self.server[f"/{quote(name)}"]

    def collect(self, **options):
        self.server.requests.clear()
        if self.method == "crawl":
            return self.archive.crawl(self.url, **options)
        return harvest_site(self.url, self.hub, **options)

    def held(self):
        """By plain name, without the front page."""
        return {unquote(path): data for path, data in held(self.hub).items() if path != "index.html"}

    def may_have_sent(self, name):
        """Whether the last run asked for this file's content, by itself or in a list."""
        asked = self.server.asked
        if self.method == "crawl":
            return any(name in target for target in asked())
        return bool(asked("ListRecords")) or any(name in get["identifier"] for get in asked("GetRecord"))

    def traces(self, data=SECRET):
        return [path for path in self.hub.folder.rglob("*") if path.is_file() and data in path.read_bytes()]


@contextmanager
def collected_site(method, tmp_path):
    root = write_files(tmp_path / "site", FILES)
    with publisher(root, tmp_path / "state", page_size=2) if method == "harvest" else scripted_site() as server:
        site = CollectedSite(method, server, root, Archive(tmp_path / "hub"))
        site.write({})
        yield site
