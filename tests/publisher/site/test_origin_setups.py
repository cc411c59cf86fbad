"""Origins as sites really set them up: clean URLs, scripts offered as downloads, maintenance pages."""

import json
import time
from email.utils import formatdate

import pytest
from werkzeug.wrappers import Request, Response

from crate_server.publisher.site import relisting, scanning
from tests.support.commands import run_crate
from tests.support.publishing import error_code, write_files
from tests.support.servers import serve_wsgi

PAGES = {f"{number}.html": "12345" for number in range(40)}
LIST = "/modoai?verb=ListRecords&metadataPrefix=oduCrate"


class Front:
    """Sends five bytes for any path, unless `answers` or `refuses` says otherwise."""

    def __init__(self, answers=()):
        self.answers = dict(answers)
        self.refuses = lambda path: False
        self.asked = []

    @Request.application
    def __call__(self, request):
        self.asked.append(request.path)
        if self.refuses(request.path):
            return moved("/maintenance", 302)
        return self.answers.get(request.path) or Response("12345")


def moved(location, status=301):
    return Response(status=status, headers={"Location": location})


@pytest.fixture
def a_minute_passes(monkeypatch):
    def wait():
        clock = time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: clock() + 60)

    return wait


def test_an_empty_file_needs_no_length(publish):
    def without_length(environ, start_response):
        start_response("200 OK", [])
        return []

    assert publish({"empty.css": "", "full.css": "p {}"}, wrap=without_length).listed() == {"empty.css"}


def test_a_redirect_to_a_pages_clean_url_is_followed_and_no_other(publish):
    front = Front({"/about.html": moved("/about"), "/d/caf\u00e9.htm": moved("https://example.org/d/caf%c3%a9/", 308)})
    front.answers |= {
        "/staff.html": moved("/login?next=/staff"),
        "/shut.html": moved("shut"),
        "/old.html": moved("/new"),
    }
    front.answers["/shut"] = Response("12345", 401)
    names = ["about.html", "d/caf\u00e9.htm", "staff.html", "shut.html", "old.html"]
    assert publish(dict.fromkeys(names, "12345"), wrap=front).listed() == {"about.html", "d/caf%C3%A9.htm"}
    assert not {"/login", "/new"} & set(front.asked)


def test_a_script_is_public_only_if_it_is_linked_and_sent_as_it_is(publish, a_minute_passes):
    linked = ["examples/hello.py", "run.php", "dated.cgi", "powered.php", "x.php.bak", "wp-config.php"]
    page = "".join(f'<a href="{name}"></a>' for name in linked)
    front = Front({"/index.html": Response(page), "/run.php": Response("12345", mimetype="text/html")})
    front.answers["/dated.cgi"] = Response("12345", headers={"Last-Modified": formatdate(0, usegmt=True)})
    front.answers["/powered.php"] = Response("12345", headers={"X-Powered-By": "PHP"})
    site = publish({"index.html": page} | dict.fromkeys([*linked, "cron.php"], "12345"), wrap=front)
    assert error_code(site.record("examples/hello.py")) == "idDoesNotExist"
    assert site.harvest() == {"index.html": page.encode(), "examples/hello.py": b"12345"}
    assert {error_code(site.record(name)) for name in (*linked[1:], "cron.php")} == {"idDoesNotExist"}
    assert "/cron.php" not in front.asked

    site.write({"index.html": "12345"})
    del front.answers["/index.html"]
    assert site.harvest() == {"index.html": b"12345"}
    assert error_code(site.record("examples/hello.py")) == "idDoesNotExist"


def test_a_refused_script_is_asked_about_again_without_reading_links(publish, a_minute_passes, monkeypatch):
    page = '<a href="hello.py"></a>'
    front = Front({"/index.html": Response(page), "/hello.py": Response(status=404)})
    site = publish({"index.html": page, "hello.py": "12345"}, wrap=front)
    assert site.harvest().keys() == site.harvest().keys() == {"index.html"}
    del front.answers["/hello.py"]
    a_minute_passes()
    with monkeypatch.context() as patch:
        patch.setattr(relisting, "linked_names", lambda *_: pytest.fail("nothing has changed"))
        assert "hello.py" in site.get(LIST).text


def test_check_says_when_the_origin_sends_nothing(tmp_path):
    with serve_wsgi(Response(status=404)) as url:
        write_files(tmp_path, {"site/a.html": "a", "crate.toml": f'root = "site"\norigin = "{url}"\nplugin = []'})
        output = run_crate("check", "--config", tmp_path / "crate.toml").stdout
    assert "Nothing is published: the origin answers 404." in output


def test_without_an_origin_a_linked_script_stays_withheld(publish):
    assert publish({"index.html": '<a href="hello.py"></a>', "hello.py": ""}).listed() == {"index.html"}


@pytest.mark.parametrize("is_scan_reused", [False, True])
def test_maintenance_gives_503_at_every_door_and_deletes_nothing(
    publish, a_minute_passes, monkeypatch, caplog, is_scan_reused
):
    front = Front()
    site = publish(PAGES, wrap=front)
    since = site.date()
    front.refuses = lambda path: True
    a_minute_passes()
    with monkeypatch.context() as patch:
        if is_scan_reused:
            patch.setattr(scanning._Scan, "run", lambda scan: None)
        for door in (
            LIST,
            "/modoai?crate=7.html",
            "/modoai?verb=GetRecord&metadataPrefix=oai_dc&identifier=http://localhost/7.html",
        ):
            response = site.get(door)
            assert (response.status_code, "Retry-After" in response.headers) == (503, True)
    assert "the origin answers 302" in caplog.text
    assert "crate confirm" in caplog.text
    front.refuses = lambda path: False
    assert site.harvest(from_=since) == {}


@pytest.mark.parametrize("begins", [True, False], ids=["begins", "ends"])
def test_maintenance_that_begins_or_ends_during_a_scan_deletes_nothing(publish, a_minute_passes, begins):
    front = Front()
    site = publish(PAGES, wrap=front)
    since = site.date()
    front.asked.clear()
    front.refuses = lambda path: len(front.asked) > 30 if begins else len(front.asked) <= 10
    a_minute_passes()
    assert site.get(f"{LIST}&from={since}").status_code == (503 if begins else 200)
    front.refuses = lambda path: False
    assert site.harvest(from_=since) == {}


def test_some_files_going_private_needs_no_confirmation(publish, a_minute_passes):
    front = Front()
    site = publish(PAGES, wrap=front)
    since = site.date()
    front.refuses = lambda path: path.startswith("/1")
    a_minute_passes()
    assert site.harvest(from_=since) == {name: None for name in PAGES if name.startswith("1")}


def test_the_webmaster_can_confirm_one_real_change(publish, a_minute_passes, tmp_path):
    front = Front()
    with serve_wsgi(front) as url:
        (tmp_path / "crate.toml").write_text(f'root = "site"\nstate_dir = "state"\norigin = "{url}"\nplugin = []')
        config = ("--config", tmp_path / "crate.toml")
        site = publish(PAGES, origin=url)
        site.listed()
        assert run_crate("confirm", *config).stdout == "No change is waiting for confirmation.\n"
        front.refuses = lambda path: path not in ("/0.html", "/1.html")
        a_minute_passes()
        assert site.get(LIST).status_code == 503
        first, *_ = json.loads(run_crate("check", *config, "--json").stdout)["warnings"]
        assert (first["kind"], "crate confirm" in first["message"]) == ("origin", True)
        assert run_crate("confirm", *config).stdout.startswith("Confirmed (the origin answers 302).")
        assert site.listed() == {"0.html", "1.html"}

        front.refuses = lambda path: True
        a_minute_passes()
        assert site.get(LIST).status_code == 503
