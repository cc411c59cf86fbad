"""The code and commands of docs/frameworks.md, run by the frameworks' own servers and harvested."""

import re
import shlex
import subprocess

import httpx
import pytest

from crate_server import Hub
from crate_server.spokes import export_package
from tests.support.commands import BIN, run_crate
from tests.support.publishing import write_files
from tests.support.reference import PROJECT, tree_bytes
from tests.support.servers import free_port, serve_process

PAGE = (PROJECT / "docs/frameworks.md").read_text()
PUBLIC = {"css/site.css": b"p {}", "a b/caf\u00e9.txt": b"coffee", "empty.txt": b"", "big.bin": bytes(range(256)) * 999}
PRIVATE = {"dump.sql": "secret", ".env": "secret", "members/list.txt": "secret"}
DJANGO_SETTINGS = """
SECRET_KEY = "test"
ALLOWED_HOSTS = ["127.0.0.1"]
ROOT_URLCONF = "mysite.urls"
INSTALLED_APPS = ["django.contrib.staticfiles"]
MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "mysite.urls.login_required",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.middleware.common.CommonMiddleware",
]
STATIC_URL = "static/"
STATIC_ROOT = "collected"
STATICFILES_DIRS = ["static"]
"""
DJANGO_URLS = """
from django.http import HttpResponse
from django.urls import path

urlpatterns = [path("", lambda request: HttpResponse("Hello"))]

def login_required(view):
    return lambda request: HttpResponse(status=401) if "/members/" in request.path else view(request)
"""
DJANGO_PROJECT = {
    "manage.py": "import os\nfrom django.core.management import execute_from_command_line\n"
    "os.environ['DJANGO_SETTINGS_MODULE'] = 'mysite.settings'\nexecute_from_command_line()",
    "mysite/settings.py": DJANGO_SETTINGS,
    "mysite/urls.py": DJANGO_URLS,
}
FLASK_LOGIN = """
from flask import request
app.before_request(lambda: ("", 401) if "/members/" in request.path else None)
"""
STARLETTE_LOGIN = """
app.routes.insert(0, Mount("/static/members", PlainTextResponse("", 401)))
"""


def block(section, language, port):
    """The first block of code in a language, with the example's addresses replaced."""
    code = re.search(rf"^```{language}\n(.*?)^```", section, re.M | re.S)[1]
    return code.replace("https://example.org/", "http://127.0.0.1:8000/").replace("8000", str(port))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("heading", "login", "project"),
    [("Django", "", DJANGO_PROJECT), ("Flask", FLASK_LOGIN, {}), ("Starlette", STARLETTE_LOGIN, {})],
    ids=["django", "flask", "starlette"],
)
def test_the_example_is_harvested_and_keeps_its_own_pages(tmp_path, heading, login, project):
    port = free_port()
    section = PAGE.partition(f"\n## {heading}")[2]
    module = re.search(r"`([\w/]+\.py)`:", section)[1]
    write_files(tmp_path, {module: block(section, "python", port) + login, **project})
    write_files(tmp_path / "static", PUBLIC | PRIVATE)
    *preparations, server = (
        [BIN / program, *arguments] for program, *arguments in map(shlex.split, block(section, "sh", port).splitlines())
    )
    for command in preparations:
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=60)
    # With only these programs on the path, the slow analysers are not found.
    env = {"PATH": str(BIN), "XDG_DATA_HOME": str(tmp_path / "data"), "HOME": str(tmp_path)}
    with (
        serve_process(server, port, env, cwd=tmp_path),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as client,
    ):
        run_crate(*shlex.split(block(PAGE, "sh", port))[1:], cwd=tmp_path)
        assert client.get("/").text == "Hello"
        assert client.get("/static/css/site.css").content == PUBLIC["css/site.css"]
        assert client.get("/static/members/list.txt").status_code == 401
        assert "static/css/site.css" in client.get("/modoai/files").text
        assert "<repositoryName>" in client.post("/modoai", data={"verb": "Identify"}).text
    export_package(Hub(tmp_path / "archive"), "mysite", tmp_path / "out", "directory")
    assert tree_bytes(tmp_path / "out") == {f"static/{name}": content for name, content in PUBLIC.items()}
