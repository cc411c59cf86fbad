import json
import time

import psutil
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from pyoxigraph import Store

from crate_server.cli.main import crate_command
from crate_server.errors import CrateServerError, UsageError
from crate_server.linked_data import querying, selection
from crate_server.linked_data.evaluation import TimeLimitError
from crate_server.linked_data.guard import checked_query
from tests.support.commands import run_crate
from tests.support.hubs import SITE
from tests.support.linked_data import AS_TEXT
from tests.support.reference import tree_bytes
from tests.support.repositories import hub_with
from tests.support.servers import serve_wsgi

PATHS = "SELECT ?path { ?file crate:path ?path } ORDER BY ?path"
ENDLESS = "SELECT (COUNT(*) AS ?n) { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l . ?m ?o ?p . ?q ?r ?s }"
CALLS = (
    "ASK { SERVICE <URL> { ?s ?p ?o } }",
    "ASK{sErViCe<URL>{?s?p?o}}",
    "ASK { SERVICE#\nSILENT#>\r<URL> {} }",
    "ASK { SERVICESILENT<URL>{} }",
    r"ASK { \u0053ER\U00000056ICE <URL> {} }",
    "PREFIX : <URL> ASK { SERVICE:a{} }",
    "PREFIX : <URL> PREFIX service: <urn:x:> PREFIX sejvice: <urn:x:> ASK { service:a {} }",
    "PREFIX : <URL> ASK { ?s ?p 1SERVICE:a{} }",
    "PREFIX : <URL> ASK { ?s ?p trueSERVICE:a{} }",
    "PREFIX : <URL> ASK { ?s ?p :c.d.SERVICE:a{} }",
    "PREFIX : <URL> ASK { FILTER(1<2)SERVICE:a#>\n{} }",
    'ASK { BIND("""a\\""""AS?x) SERVICE <URL> {} }',
    "ASK { BIND(<URL> AS ?x) FILTER EXISTS { SERVICE ?x {} } }",
    "LOAD <URL>",
    "prefix a: <URL> # c\n lOaD#\nSILENT a:b",
    r"\u004cOAD<URL>",
    "INSERT DATA { <URL> <URL> <URL> }",
    "DROP ALL",
)


@pytest.fixture(scope="module")
def listener():
    """Its address, and the requests that it has had."""
    requests = []

    def record(environ, start_response):
        requests.append(environ["PATH_INFO"])
        start_response("200 OK", [("Content-Type", "application/sparql-results+json")])
        return [b'{"head": {"vars": []}, "results": {"bindings": []}}']

    with serve_wsgi(record) as url:
        yield f"{url}/", requests


@pytest.fixture
def hub(tmp_path):
    hub = hub_with(tmp_path / "hub")
    add(hub, "one", "a.txt", "b.txt", "c.txt", "d.txt")
    add(hub, "two", "secret.txt")
    return hub


def add(hub, package, *names):
    with hub.update(package, SITE) as update:
        for name in names:
            update.add_file(name, name.encode(), descriptions=[AS_TEXT])
        update.commit()


def query(hub, *arguments):
    words = ["hub", "query", *arguments, "--hub", str(hub.folder)]
    return CliRunner().invoke(crate_command, words, catch_exceptions=False)


def paths(hub, *arguments):
    return query(hub, PATHS, *arguments).stdout.split()[1:]


@pytest.mark.parametrize("text", CALLS)
def test_service_and_updates_are_refused_however_they_are_spelled(listener, text):
    url, requests = listener
    with pytest.raises(UsageError, match=r"uses [A-Z]+, which is refused"):
        checked_query(text.replace("URL", url), "The query")
    assert requests == []


@given(
    st.lists(
        st.sampled_from([*"\"'#\n\\<>.:?{}( )1", '"""', "SERVICE", "service:a{}", " ?s ?p ", "<URL>{}"]), max_size=9
    )
)
def test_whatever_is_admitted_sends_no_request(listener, pieces):
    url, requests = listener
    try:
        checked_query(f"PREFIX : <URL> PREFIX service: <URL> ASK {{ {''.join(pieces)} }}".replace("URL", url), "It")
    except UsageError as error:
        assert str(error).startswith("It ")
    assert requests == []


def test_the_real_command_and_a_rule_send_no_request(hub, listener):
    url, requests = listener
    call = f"SELECT ?evidence ?remedy {{ SERVICE <{url}> {{ ?evidence ?p ?remedy }} }}"
    assert "The query uses SERVICE" in run_crate("hub", "query", call, "--hub", hub.folder, status=2).stderr
    (hub.folder / "rules").mkdir()
    (hub.folder / "rules" / "far.rq").write_text(call)
    assert "The rule rules/far.rq uses SERVICE" in run_crate("hub", "infer", "--hub", hub.folder, status=2).stderr
    assert query(hub, f"ASK FROM <{url}> {{ ?s ?p ?o }}").stdout == "no\n"
    assert requests == []
    list(Store().query(call))  # Unguarded, the engine does call, and the listener does notice.
    assert requests.pop() == "/"


def test_the_words_are_fine_in_a_literal_an_iri_a_name_or_a_comment(hub):
    text = r"""PREFIX service: <urn:load:SERVICE/> # SERVICE <urn:a> {}
    SELECT ?service ?SERVICE ?load { BIND("SERVICE <a> {} \\u0041 LOAD" AS ?service) BIND(service:service AS ?SERVICE)
    BIND(dcmitype:Service AS ?load) }"""
    assert json.loads(query(hub, text, "--json").stdout) == {
        "head": {"vars": ["service", "SERVICE", "load"]},
        "results": {
            "bindings": [
                {
                    "service": {"type": "literal", "value": r"SERVICE <a> {} \u0041 LOAD"},
                    "SERVICE": {"type": "uri", "value": "urn:load:SERVICE/service"},
                    "load": {"type": "uri", "value": "http://purl.org/dc/dcmitype/Service"},
                }
            ]
        },
    }


def test_other_forms_and_a_file_in_any_encoding(hub, tmp_path):
    (file := tmp_path / "query.rq").write_text('# é\r\nCONSTRUCT WHERE { ?file crate:path "a.txt" }\r\n', "utf-16")
    (line,) = query(hub, "--file", str(file), "--package", "one").stdout.splitlines()
    assert line.endswith('/a.txt> <urn:crate-server:rdf:1#path> "a.txt" .')
    assert query(hub, r'SELECT ?x { BIND("\u001b[2J" AS ?x) }', "--package", "one").stdout == "x\n\\x1b[2J\n"


def test_the_time_limit_ends_the_work(hub):
    before = set(psutil.Process().children(recursive=True))
    started = time.monotonic()
    with pytest.raises(TimeLimitError, match=r"stopped after 0\.3 seconds"):
        query(hub, ENDLESS, "--time-limit", "0.3")
    assert time.monotonic() - started < 30
    assert set(psutil.Process().children(recursive=True)) <= before


@pytest.mark.parametrize(
    ("text", "words"),
    [("SELECT {", "not valid SPARQL: error at 1:"), ("ASK " + "{" * 10**5 + "}" * 10**5, "nested too deeply")],
    ids=["syntax", "depth"],
)
def test_a_bad_query_is_refused_before_any_store_is_made(hub, text, words):
    with pytest.raises(CrateServerError, match=words):
        query(hub, text)
    assert not list(hub.folder.rglob("linked-data"))


@pytest.mark.slow
def test_only_a_changed_package_is_read_again(hub, monkeypatch):
    read = []
    real = querying.with_inferences
    monkeypatch.setattr(
        querying, "with_inferences", lambda one, rules: read.append(one.package.name) or real(one, rules)
    )
    assert paths(hub) == paths(hub) == ["a.txt", "b.txt", "c.txt", "d.txt", "secret.txt"]
    assert read == ["one", "two"]
    hub.restrict("two", "secret.txt", until="2090-01-01")
    assert paths(hub)[-1] == "d.txt"
    assert "two has 1 restricted file, left out" in query(hub, PATHS).stderr
    assert read == ["one", "two", "two"]
    monkeypatch.setattr(selection, "timestamp", lambda: "2090-01-01")
    monkeypatch.setattr("crate_server.hub.model.timestamp", lambda: "2090-01-01")
    assert paths(hub)[-1] == "secret.txt"
    next(hub.folder.rglob("store/*.sst")).unlink()
    assert len(paths(hub)) == 5


def test_a_withdrawal_deletes_every_store(hub):
    hub.restrict("two", "secret.txt")
    assert "secret.txt" in paths(hub, "--allow-restricted")
    assert paths(hub, "--allow-restricted", "--package", "two") == ["secret.txt"]
    before = tree_bytes(hub.package_folder("one"))
    hub.withdraw("two", "secret.txt", "Libel.")
    assert not list(hub.folder.rglob("linked-data"))
    assert "secret.txt" not in paths(hub, "--allow-restricted")
    assert tree_bytes(hub.package_folder("one")) == before


def test_a_withdrawal_during_a_query_leaves_no_store_and_no_answer(hub, monkeypatch):
    real = querying.write_state

    def late(folder, state):
        hub.withdraw("two", "secret.txt", "Libel.")
        folder.mkdir(parents=True, exist_ok=True)
        real(folder, state)

    monkeypatch.setattr(querying, "write_state", late)
    with pytest.raises(CrateServerError, match="withdrawn from two while"):
        paths(hub)
    assert not list(hub.folder.rglob("store*/*"))
