"""Real Apache and nginx, started from the files in deploy/ with only the example's paths and addresses replaced."""

import base64
import hashlib
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest

from tests.support.apache import MODULES, serve_apache
from tests.support.commands import BIN, missing, need_program
from tests.support.publishing import ask_over, error_code, find, harvested, text, write_files
from tests.support.reference import PROJECT
from tests.support.servers import free_port, serve_process

DEPLOY = PROJECT / "deploy"
PUBLIC = {"index.html": b"<title>Home</title>", "a b/caf\u00e9.txt": b"coffee", "big.bin": bytes(range(256)) * 8000}
PUBLISHED = {"index.html": PUBLIC["index.html"], "a%20b/caf%C3%A9.txt": b"coffee", "big.bin": PUBLIC["big.bin"]}
APACHE = """
TypesConfig /dev/null
<IfModule wsgi_module>
    WSGISocketPrefix {folder}/wsgi
</IfModule>
<VirtualHost 127.0.0.1:{port}>
    DocumentRoot {folder}/site
    Header set X-Front apache
    Header set Set-Cookie "session=tasty"
    <Location /members>
        AuthType Basic
        AuthName Members
        AuthUserFile {folder}/passwords
        Require valid-user
    </Location>
    Include {example}
</VirtualHost>
"""
NGINX = """
daemon off;
master_process off;
pid {folder}/nginx.pid;
events {{}}
http {{
    access_log off;
    {temporary}
    server {{
        listen 127.0.0.1:{port};
        root {folder}/site;
        add_header X-Front nginx;
        add_header Set-Cookie "session=tasty";
        location /members/ {{
            auth_basic Members;
            auth_basic_user_file {folder}/passwords;
        }}
        include {example};
    }}
}}
"""


class Installation:
    """deploy/ copied into a folder, as a webmaster would install it."""

    def __init__(self, folder, *, keep_base_url):
        self.folder = folder
        self.port = free_port()
        self.back_port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        write_files(folder / "site", {**PUBLIC, "members/minutes.txt": "confidential"})
        (folder / "passwords").write_text(f"ann:{{SHA}}{base64.b64encode(hashlib.sha1(b'sesame').digest()).decode()}\n")
        examples = {
            "https://example.org/": self.url,
            "127.0.0.1:8000": f"127.0.0.1:{self.back_port}",
            "/var/www/html": f"{folder}/site",
            "/var/lib/crate": f"{folder}/state",
            "/etc/crate": f"{folder}/etc",
            "/opt/crate/bin": str(BIN),
            "/opt/crate": f"{folder}/python",
        }
        pattern = re.compile("|".join(map(re.escape, examples)))
        files = {path.name: pattern.sub(lambda m: examples[m[0]], path.read_text()) for path in DEPLOY.glob("*.*")}
        files["crate.toml"] += 'plugin = ["md5sum"]\nmax_inline = "3 MB"\ntokens = ["letmein"]\n'
        if not keep_base_url:
            files["crate.toml"] = re.sub("^base_url.*", "", files["crate.toml"], flags=re.M)
        write_files(folder / "etc", files)

    def gunicorn(self):
        command = re.search("^ExecStart=(.*)", (self.folder / "etc/crate-server.service").read_text(), re.M)[1]
        return serve_process(shlex.split(command), self.back_port)

    def apache(self, example, *modules):
        config = self._config(APACHE, example).read_text()
        return serve_apache(self.folder, self.port, config, ["headers", *modules])

    def nginx(self):
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        config = self._config(
            NGINX, "nginx.conf", temporary="".join(f"{k}_temp_path {self.folder}/{k};" for k in kinds)
        )
        return serve_process([need_program("nginx", "nginx-light"), "-e", "stderr", "-c", config], self.port)

    def _config(self, template, example, **values):
        path = self.folder / "front.conf"
        path.write_text(
            template.format(folder=self.folder, port=self.port, example=self.folder / "etc" / example, **values)
        )
        return path


@contextmanager
def with_mod_wsgi(installation):
    version = "{}.{}".format(*sys.version_info)
    if not (MODULES / f"mod_wsgi.so-{version}").exists():
        missing(f"mod_wsgi for Python {version}", "apt-get install libapache2-mod-wsgi-py3")
    home = installation.folder / "python"
    subprocess.run([f"/usr/bin/python{version}", "-m", "venv", "--without-pip", home], check=True, timeout=60)
    packages = sysconfig.get_path("purelib")
    (home / f"lib/python{version}/site-packages/ours.pth").write_text(f"import site; site.addsitedir({packages!r})\n")
    with installation.apache("apache-mod_wsgi.conf", "wsgi"):
        yield


@contextmanager
def behind_apache(installation):
    with installation.gunicorn(), installation.apache("apache-proxy.conf", "proxy", "proxy_http"):
        yield


@contextmanager
def behind_nginx(installation):
    with installation.gunicorn(), installation.nginx():
        yield


@pytest.fixture
def open_folder():
    """mod_wsgi wants a Python home that Apache's user may enter, and pytest's folders are private."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


@pytest.mark.parametrize(
    ("front", "keep_base_url"),
    [(with_mod_wsgi, False), (behind_apache, False), (behind_nginx, False), (behind_nginx, True)],
)
def test_a_harvest_through_the_front_server_leaves_out_its_protected_folder(open_folder, front, keep_base_url):
    installation = Installation(open_folder, keep_base_url=keep_base_url)
    url = installation.url
    endpoint = f"{installation.url}modoai"
    forged = {"X-Forwarded-Host": "evil.test", "X-Forwarded-Prefix": "/evil", "X-Forwarded-Proto": "https"}
    with ExitStack() as stack:
        stack.enter_context(front(installation))
        # Without a proxy, a client on loopback is itself among the trusted proxies.
        headers = {"Authorization": "Bearer letmein", **({} if front is with_mod_wsgi else forged)}
        client = stack.enter_context(httpx.Client(headers=headers, timeout=60, trust_env=False))
        ask = ask_over(client, endpoint)

        assert client.get(f"{url}members/minutes.txt").status_code == 401
        assert client.get(f"{url}members/minutes.txt", auth=("ann", "sesame")).text == "confidential"
        assert client.get(endpoint, headers={"Authorization": ""}).status_code == 401
        assert text(ask(verb="Identify"), ".//o:baseURL") == endpoint
        assert harvested(ask, url) == PUBLISHED

        secret = ask(verb="GetRecord", metadataPrefix="oduCrate", identifier=f"{url}members/minutes.txt")
        assert error_code(secret) == "idDoesNotExist"
        digest = hashlib.sha256(b"confidential").hexdigest()
        for door in ("?crate=members/minutes.txt", f"/content?path=members/minutes.txt&sha256={digest}"):
            assert client.get(endpoint + door).status_code == 404
        assert "minutes" not in client.get(f"{endpoint}/files").text

        record = ask(verb="GetRecord", metadataPrefix="oduCrate", identifier=url)
        visitor_headers, md5 = find(record, ".//c:data/text()")
        assert "X-Front: " in visitor_headers
        assert "tasty" not in visitor_headers
        assert md5 == f"{hashlib.md5(PUBLIC['index.html']).hexdigest()}  ./index.html\n"

        write_files(installation.folder / "site", {"huge.bin": PUBLIC["big.bin"] * 2})
        record = ask(verb="GetRecord", metadataPrefix="oduCrate", identifier=f"{url}huge.bin")
        part = client.get(text(record, ".//c:content/@href"), headers={"Range": "bytes=256-259"})
        assert (part.status_code, part.content) == (206, b"\0\1\2\3")
