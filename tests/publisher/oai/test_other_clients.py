"""Other people's harvesters, against `crate serve` and a real site."""

import random
import re
import subprocess
from urllib.parse import unquote

import pytest
from oaipmh.client import Client
from oaipmh.metadata import MetadataRegistry
from oaipmh_scythe import HTTPConfig, Scythe
from sickle import Sickle

from tests.support.commands import need_program
from tests.support.publishing import content_of, write_files
from tests.support.reference import debian_site, tree_bytes
from tests.support.servers import crate_serve


def serve(root, folder):
    (folder / "crate.toml").write_text('plugin = []\npage_size = 300\nlisting = "all"')
    return crate_serve(root, "--config", folder / "crate.toml", "--state", folder / "state")


@pytest.fixture(scope="module")
def sqlite_docs(tmp_path_factory):
    root = debian_site("sqlite3-doc")
    with serve(root, tmp_path_factory.mktemp("server")) as url:
        yield f"{url}/modoai", {f"{url}/{name}": data for name, data in tree_bytes(root).items()}


def by_sickle(endpoint):
    records = Sickle(endpoint, timeout=120).ListRecords(metadataPrefix="oduCrate")
    return {unquote(record.header.identifier): content_of(record.xml) for record in records}


def by_scythe(endpoint):
    with Scythe(endpoint, http_config=HTTPConfig(http_method="POST")) as scythe:
        records = scythe.list_records(metadata_prefix="oduCrate")
        return {unquote(record.header.identifier): content_of(record.xml) for record in records}


def by_oaipmh(endpoint):
    registry = MetadataRegistry()
    registry.registerReader("oduCrate", content_of)
    records = Client(endpoint, registry).listRecords(metadataPrefix="oduCrate")
    return {unquote(header.identifier()): content for header, content, _ in records}


@pytest.mark.parametrize("harvest", [by_sickle, by_scythe, by_oaipmh])
def test_python_clients_get_every_file_whole(sqlite_docs, harvest):
    endpoint, files = sqlite_docs
    found = harvest(endpoint)
    assert found.keys() == files.keys()
    assert [url for url in files if found[url] != files[url]] == []


def test_perls_client_gets_every_record(sqlite_docs):
    endpoint, files = sqlite_docs
    command = [need_program("oai_pmh", "libhttp-oai-perl"), "-X", "ListRecords", "--metadataPrefix", "oai_dc", endpoint]
    printed = subprocess.run(command, capture_output=True, check=True, timeout=240).stdout.decode(errors="replace")
    assert sorted(map(unquote, re.findall(r"identifier: (http\S+)", printed))) == sorted(files)


@pytest.mark.slow
def test_20_mb_arrive_whole_through_sickle(tmp_path):
    files = {"a.bin": random.Random(0).randbytes(20_000_000), "z.txt": b"after it"}
    write_files(tmp_path / "site", files)
    with serve(tmp_path / "site", tmp_path) as url:
        is_whole = by_sickle(f"{url}/modoai") == {f"{url}/{name}": data for name, data in files.items()}
    assert is_whole
