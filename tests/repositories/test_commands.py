"""Repositories that are reached through commands, and conf/'s scripts before stand-ins for DSpace and EPrints."""

import pytest

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Hub
from crate_server.repositories import NoSuchItemError, open_repository, pull, push
from tests.support.hubs import capture
from tests.support.reference import tree_bytes
from tests.support.repositories import FILES, TOKEN, example_service, hub_with


@pytest.fixture
def example(tmp_path, monkeypatch):
    def start(product):
        store, env = example_service(tmp_path, product)
        for name, value in env.items():
            monkeypatch.setenv(name, value)
        hub = Hub(tmp_path)
        capture(hub, FILES)
        return hub, open_repository(hub, product), store

    return start


def commands(folder, **table):
    return open_repository(hub_with(folder, own={"type": "commands", "format": "bagit", "get": "true", **table}), "own")


@pytest.mark.parametrize("product", ["dspace", "eprints"])
def test_a_failed_import_leaves_the_earlier_item_intact(example, product):
    hub, repository, store = example(product)
    first = push(hub, "site", repository)
    assert first.identifier == {"dspace": "123456789/101", "eprints": "101"}[product]
    capture(hub, {"other.txt": b"other"})
    (store / "fail").write_text("1")
    cause = {"dspace": "Error committing changes to database", "eprints": "no space left"}[product]
    with pytest.raises(CrateServerError, match=f"The put command of {product} ended with status 1: .*{cause}.$"):
        push(hub, "site", repository)
    [back] = pull(hub, repository, first.identifier)
    assert (back.snapshot, back.differences) == (first.snapshot, ())

    repository.delete(first.identifier)
    assert tree_bytes(store).keys() == {"counter", "fail"}


@pytest.mark.parametrize("product", ["dspace", "eprints"])
def test_the_scripts_refuse_an_item_of_another_format(example, tmp_path, product):
    _, repository, _ = example(product)
    with pytest.raises(CrateServerError, match=r"status 65: .*; push with format ="):
        repository.put(repository.reserve("key"), tmp_path / "hub.toml")


def test_an_item_that_cannot_be_put_back_is_kept(example, tmp_path):
    hub, repository, store = example("eprints")
    push(hub, "site", repository)
    (store / "fail").write_text("2")
    with pytest.raises(CrateServerError, match="could not be put back, and is kept in") as raised:
        push(hub, "site", repository)
    [kept] = tmp_path.glob("repositories/eprints/rescued-*/item")
    assert str(kept) in str(raised.value)
    assert b"mastermets.xml" in (kept / "item.xml").read_bytes()
    with pytest.raises(NoSuchItemError):
        pull(hub, repository, "7")


def test_a_reservation_is_remembered_with_its_collection(tmp_path):
    repository = commands(
        tmp_path,
        reserve="sh -c 'echo $0 >>reserved; echo working; echo item/$$' {collection}",
        get="touch {item}/file",
        put="sh -c 'echo $0 >filled' {collection}",
        collection="default",
    )
    identifier = repository.reserve("key", "chosen")
    assert repository.reserve("key", "chosen") == identifier != repository.reserve("other")
    assert (tmp_path / "reserved").read_text() == "chosen\ndefault\n"
    repository.put(identifier, tmp_path / "hub.toml")
    assert (tmp_path / "filled").read_text() == "chosen\n"


@pytest.mark.parametrize("identifier", ["--help", "a b", "$(touch made)", "a;b", "a/../b", "a\nb", "a" * 300])
def test_an_identifier_stays_one_plain_word(tmp_path, identifier):
    with pytest.raises(UsageError):
        commands(tmp_path, get="touch ran {id}").get(identifier, tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "has no reserve command"),
        ({"reserve": "true"}, "must print an identifier"),
        ({"reserve": "./absent"}, "cannot start ./absent: No such file"),
        ({"reserve": "sleep 60", "timeout": 0.1}, "stopped at its timeout of 0.1 s"),
        ({"reserve": "echo {collection}"}, "needs a collection"),
        ({"reserve": "sh -c 'echo [$CRATE_LRCRUD_TOKEN] $DB_PASSWORD >&2; exit 9'"}, r"status 9: \[\] \*\*\*\.$"),
    ],
)
def test_a_failing_command_is_explained_without_secrets(tmp_path, monkeypatch, table, message):
    monkeypatch.setenv("DB_PASSWORD", TOKEN[::-1])
    with pytest.raises(CrateServerError, match=message):
        commands(tmp_path, **table).reserve("key")
