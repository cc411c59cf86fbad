"""Against Fedora 6.5.1's own HTTP API and OCFL store. Maven fetches its jars into .cache/ once."""

import hashlib
import subprocess
from pathlib import Path
from uuid import uuid4

import httpx
import pytest

from crate_server.errors import CrateServerError
from crate_server.hub import Access, AccessPolicy, Metadata
from crate_server.repositories import NoSuchItemError, open_repository, pull, push
from crate_server.spokes import RestrictedError
from tests.support.commands import need_program
from tests.support.hubs import capture
from tests.support.reference import DOWNLOADS
from tests.support.repositories import FILES, files_of, hub_with
from tests.support.series_hubs import SITE_FILES, capture_water
from tests.support.servers import free_port, serve_process

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]
SOURCES = Path(__file__).with_name("fedora_server")
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
STAFF_ONLY = """@prefix acl: <http://www.w3.org/ns/auth/acl#> .
<#staff> a acl:Authorization; acl:agent "staff"; acl:mode acl:Read; acl:accessTo <{0}>; acl:default <{0}> ."""


def fedora_jars():
    pom = SOURCES / "pom.xml"
    folder = DOWNLOADS / f"fedora-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    if not (folder / "lib").is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "pom.xml").write_bytes(pom.read_bytes())
        words = [need_program("mvn", "maven"), "-B", "-q", "--strict-checksums", "-DoutputDirectory=draft", COPY_JARS]
        subprocess.run(words, cwd=folder, stdin=subprocess.DEVNULL, check=True, timeout=900)
        (folder / "draft").rename(folder / "lib")
    return folder / "lib"


@pytest.fixture(scope="module")
def fedora(tmp_path_factory):
    """A client for Fedora's staff."""
    port = free_port()
    home = tmp_path_factory.mktemp("fedora")
    java = [need_program("java", "default-jdk-headless"), f"-Dfcrepo.home={home}", "-cp", f"{fedora_jars()}/*"]
    with (
        serve_process([*java, SOURCES / "FedoraServer.java", port], port, cwd=home),
        httpx.Client(base_url=f"http://127.0.0.1:{port}/rest/", timeout=120, trust_env=False) as client,
    ):
        client.put("sites").raise_for_status()
        yield client


def site_hub(fedora, folder, collection="sites"):
    hub = hub_with(folder, there={"type": "fedora", "url": str(fedora.base_url), "collection": collection})
    return hub, open_repository(hub, "there")


def test_a_package_goes_changes_and_returns(fedora, tmp_path):
    hub, repository = site_hub(fedora, tmp_path / "hub")
    capture(hub, {**FILES, "data.ttl": b"not <turtle", "empty": b""})
    hub.describe("site", Metadata('Ebb & "flöw" \U0001f950', "Two\nlines \\", ("Doe, Jo",), "CC0", ("a", "z"), "en"))
    item = push(hub, "site", repository).identifier
    assert pull(hub, repository, item)[0].differences == ()

    capture(hub, {**FILES, "more.txt": b"more"})
    hub.withdraw("site", "style.css", "A mistake")
    hub.describe("site", Metadata("Floods"))
    assert push(hub, "site", repository).warnings == ()
    assert fedora.get(f"{item}/content/0/style.css").status_code == 410
    other, same = site_hub(fedora, tmp_path / "other")
    [copy] = pull(other, same, item)
    assert (copy.differences, other.package("site").current.metadata.title) == ((), "Floods")
    assert files_of(other.package("site").current) == files_of(hub.package("site").current)

    repository.delete(item)
    with pytest.raises(NoSuchItemError):
        pull(hub, repository, item)


def test_a_push_to_a_missing_collection_leaves_its_path_free(fedora, tmp_path):
    hub, repository = site_hub(fedora, tmp_path, collection := str(uuid4()))
    capture(hub, FILES)
    with pytest.raises(CrateServerError, match="it has no collection"):
        push(hub, "site", repository)
    assert fedora.put(collection).status_code == 201
    assert push(hub, "site", repository).identifier.startswith(f"{collection}/")


def test_what_staff_added_and_closed_outlasts_a_push(fedora, tmp_path):
    hub, repository = site_hub(fedora, tmp_path)
    capture(hub, FILES)
    item = push(hub, "site", repository).identifier
    update = 'INSERT DATA { <> <http://purl.org/dc/terms/identifier> "10.1234/tides"; <http://example.org/shelf> 12 }'
    fedora.patch(item, content=update, headers={"Content-Type": "application/sparql-update"}).raise_for_status()
    fedora.put(f"{item}/letter.txt", content=b"Dear all", headers={"Content-Type": "text/plain"}).raise_for_status()
    style = f"{item}/content/0/style.css"
    acl = STAFF_ONLY.format(repository.objid(style))
    fedora.put(f"{style}/fcr:acl", content=acl, headers={"Content-Type": "text/turtle"}).raise_for_status()
    capture(hub, {**FILES, "style.css": b"newer"})

    push(hub, "site", repository)

    described = fedora.get(item, headers={"Accept": "application/n-triples"}).text
    assert '"10.1234/tides"' in described and '<http://example.org/shelf> "12"' in described
    assert fedora.get(f"{item}/letter.txt").content == b"Dear all"
    assert "staff" in fedora.get(f"{style}/fcr:acl").text
    assert "#closed" in fedora.get(f"{item}/content/2/style.css/fcr:acl").text
    [back] = pull(hub, repository, item)
    changes = [(change.kind, change.name) for change in back.differences]
    assert changes == [("added", "letter.txt"), ("metadata", "identifier"), ("access", "style.css")]
    assert AccessPolicy(hub.package("site")).restricted() == {"style.css": Access(True)}
    with pytest.raises(RestrictedError, match=r"style\.css"):
        push(hub, "site", repository)


def test_a_list_on_the_item_closes_the_package(fedora, tmp_path):
    hub, repository = site_hub(fedora, tmp_path)
    capture(hub, FILES)
    pushed = push(hub, "site", repository)
    acl = STAFF_ONLY.format(pushed.objid)
    fedora.put(f"{pushed.identifier}/fcr:acl", content=acl, headers={"Content-Type": "text/turtle"}).raise_for_status()
    [back] = pull(hub, repository, pushed.identifier)
    assert list(map(str, back.differences)) == ["access the package: it was open and is closed"]


def test_closed_bytes_stay_closed_under_every_name_that_they_take(fedora, tmp_path):
    hub, repository = site_hub(fedora, tmp_path)
    capture(hub, {"a.txt": b"harmless"})
    capture(hub, {"a.txt": b"secret"})
    item = push(hub, "site", repository).identifier
    acl = STAFF_ONLY.format(repository.objid(closed := f"{item}/content/1/a.txt"))
    fedora.put(f"{closed}/fcr:acl", content=acl, headers={"Content-Type": "text/turtle"}).raise_for_status()

    def assert_closed(name):
        assert fedora.get(f"{item}/{name}").content == b"secret"
        assert "#closed" in fedora.get(f"{item}/{name}/fcr:acl").text

    push(hub, "site", repository, current_only=True)
    assert_closed("content/0/a.txt")
    capture(hub, {"b.txt": b"secret"})
    push(hub, "site", repository, current_only=True)
    assert_closed("content/0/b.txt")
    push(hub, "site", repository)
    assert_closed("content/1/a.txt")


def test_each_document_of_a_series_is_a_group_of_its_own(fedora, tmp_path):
    hub, repository = site_hub(fedora, tmp_path)
    first = push(capture_water(hub), "water", repository, series="Annual reports").objects
    capture_water(hub, SITE_FILES | {"reports/2024.pdf": b"%PDF-1.4 revised"})
    kept, revised = push(hub, "water", repository, series="Annual reports").objects
    assert (kept.outcome, revised.outcome, revised.identifier) == ("unchanged", "updated", first[1].identifier)
    assert fedora.get(f"{revised.identifier}/content/0/reports/2024.pdf").content == b"%PDF-1.4 revised"
    assert "Water Department" in fedora.get(revised.identifier).text
    assert pull(hub, repository, revised.identifier)[0].differences == ()
