"""A signed package with every kind of stored file, and a stand-in for S3."""

import subprocess
import uuid
from contextlib import contextmanager

import httpx

from crate_server.hub import Event, Hub, Metadata
from crate_server.hub.validation import validate_and_record
from tests.support.commands import BIN, need_program
from tests.support.hubs import SITE, capture, snapshots_written
from tests.support.reference import tree_bytes
from tests.support.servers import free_port, serve_process

SECRET = b"hunter2 hunter2"
FILES = {"index.html": b"<title>Tides</title>", "d/a.txt": b"one", "secret.txt": SECRET}
# With these, boto looks for credentials nowhere else.
S3_ENV = {"TEST_KEY": "key", "TEST_SECRET": "secret", "AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1"}


def make_key(path, kind="ed25519"):
    """Returns the line that allows it to sign."""
    command = [need_program("ssh-keygen", "openssh-client"), "-q", "-t", kind, "-N", "", "-C", "", "-f", path]
    subprocess.run(command, check=True, timeout=60)
    return f"archive {path.with_name(path.name + '.pub').read_text()}"


def plain_hub(folder, settings=""):
    folder.mkdir(exist_ok=True)
    (folder / "hub.toml").write_text(f"format = 2\n{settings}\n[analysis]\nplugin = []\n")
    return Hub(folder)


def fill(hub):
    """A whole snapshot, two increments, an attachment, a withdrawal and a last event that nothing names."""
    capture(hub, FILES)
    with snapshots_written(incremental=True):
        with hub.update("site", SITE) as update:
            update.add_file("d/a.txt", b"two")
            update.attach("dc.xml", b"<dc/>", "text/xml", Event("METADATA_CREATION", "Kept."))
            update.commit()
        hub.withdraw("site", "secret.txt", "A password.")
        hub.describe("site", Metadata(rights="CC0"))
    assert validate_and_record(hub, "site").valid


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def holders_of(data, folder):
    return [name for name, held in tree_bytes(folder).items() if data in held]


@contextmanager
def moto_server():
    """moto, which imitates S3. Yields its URL."""
    port = free_port()
    with serve_process([BIN / "moto_server", "-H", "127.0.0.1", "-p", port], port):
        yield f"http://127.0.0.1:{port}"


def s3_settings(url):
    """Makes a bucket, and returns the table of a replica `offsite` in it."""
    bucket = uuid.uuid4().hex
    httpx.put(f"{url}/{bucket}", trust_env=False).raise_for_status()
    secrets = 'key_env = "TEST_KEY"\nsecret_env = "TEST_SECRET"\nregion = "us-east-1"'
    return f'[replicas.offsite]\nto = "s3://{bucket}/archive"\nendpoint_url = "{url}"\n{secrets}\n'
