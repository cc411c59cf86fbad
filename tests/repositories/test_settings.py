import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.analysis import ANALYSIS_KEYS, analysis_settings
from crate_server.errors import UsageError
from crate_server.hub import Hub
from crate_server.hub.settings import METADATA_KEYS
from crate_server.repositories import open_repository, push
from crate_server.repositories.settings import KEYS, repository_settings
from tests.support.hubs import capture
from tests.support.reference import PROJECT
from tests.support.repositories import FILES, hub_with

ALL_KEYS = sorted({key for keys in KEYS.values() for key in keys})
LRCRUD = {"type": "lrcrud", "url": "https://example.org"}


def test_the_example_and_the_manual_have_every_setting(tmp_path):
    text = re.sub(r"(?m)^# (?=\w+ = |\[)", "", (PROJECT / "conf/hub.toml").read_text())
    (tmp_path / "hub.toml").write_text(text)
    hub = Hub(tmp_path)
    table = tomllib.loads(text)
    assert (table["defaults"].keys(), table["analysis"].keys()) == (set(METADATA_KEYS), ANALYSIS_KEYS)
    assert len(analysis_settings(hub.settings.analysis, tmp_path).plugins) == 1
    assert {open_repository(hub, name).settings.type for name in table["repositories"]} == KEYS.keys()
    assert sorted({key for settings in table["repositories"].values() for key in settings}) == ALL_KEYS
    manual = (PROJECT / "docs/repositories.md").read_text()
    assert [key for key in ALL_KEYS if f"`{key}`" not in manual] == []


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({**LRCRUD, "token": "hunter2"}, "Take the token out of"),
        ({**LRCRUD, "token_env": "hunter2"}, "not the secret itself"),
        ({**LRCRUD, "url": "https://me:hunter2@example.org"}, "must not hold a user or a password"),
        ({**LRCRUD, "url": "https://example.org/?key=hunter2"}, "with no query"),
        ({**LRCRUD, "url": "https://example.org:hunter2"}, "must be an http or https address"),
        ({**LRCRUD, "colection": "a"}, "did you mean 'collection'"),
        ({**LRCRUD, "timeout": "long"}, "number of seconds"),
        ({"url": "https://example.org"}, "needs the setting type"),
        ({"type": "fedore"}, "did you mean 'fedora'"),
        ({"type": "lrcrud"}, "needs the setting url"),
        ({**LRCRUD, "type": "fedora", "user": "me"}, "both user and password_env"),
        ({**LRCRUD, "type": "sword", "format": "bagit", "user": "me", "password_env": "P"}, "dspace-mets or eprints"),
        ({"type": "commands", "format": "bagit", "get": "export {ide}"}, "did you mean 'id'"),
        ({"type": "commands", "format": "bagit", "get": "export 'open"}, "no closing quotation"),
    ],
)
def test_a_wrong_setting_is_named_and_a_secret_is_not_repeated(tmp_path, table, message):
    with pytest.raises(UsageError, match=message) as raised:
        open_repository(hub_with(tmp_path, there=table), "there")
    assert "hunter2" not in str(raised.value).replace(str(tmp_path), "")


@given(
    st.sampled_from(sorted(KEYS)),
    st.dictionaries(
        st.sampled_from(ALL_KEYS),
        st.text() | st.floats() | st.booleans() | st.lists(st.text()) | st.sampled_from(["http://[", "~none/a", "A"]),
        max_size=2,
    ),
)
def test_any_table_is_read_or_refused_in_a_sentence(kind, table):
    try:
        assert repository_settings("there", {"type": kind, **table}, PROJECT).name == "there"
    except UsageError as error:
        assert "[repositories.there]" in str(error)


def test_settings_as_people_type_them(tmp_path):
    text = 'format = 1\r\n[repositories.there]\r\nTYPE = "LRCRUD"\r\nUrl = " HTTPS://Example.org/Lrcrud/ "\r\n'
    (tmp_path / "hub.toml").write_text(text, "utf-16")
    assert open_repository(Hub(tmp_path), "there").settings.url == "https://example.org/Lrcrud"
    with pytest.raises(UsageError, match="names no repository 'their'; did you mean 'there'"):
        open_repository(Hub(tmp_path), "their")


def test_an_unknown_format_reserves_nothing(tmp_path):
    hub = hub_with(tmp_path, vault={"path": "vault", "format": "bagid"})
    capture(hub, FILES)
    with pytest.raises(UsageError, match="did you mean 'bagit'"):
        push(hub, "site", open_repository(hub, "vault"))
    assert not (tmp_path / "vault").exists()


def test_an_item_belongs_to_an_address_and_not_to_a_name(tmp_path):
    def push_to(name, path, **options):
        hub = hub_with(tmp_path, **{name: {"path": path}})
        return push(hub, "site", open_repository(hub, name), **options).identifier

    capture(Hub(tmp_path), FILES)
    first = push_to("vault", "a")
    assert push_to("renamed", "a") == first != push_to("vault", "b")
    (tmp_path / "a").rename(tmp_path / "moved")
    assert push_to("vault", "moved", identifier=first) == first == push_to("vault", "moved")


def test_a_secret_over_plain_http_is_warned_of(tmp_path, caplog):
    hub = hub_with(tmp_path, far={**LRCRUD, "url": "http://example.org"}, near={**LRCRUD, "url": "http://127.0.0.1"})
    open_repository(hub, "near")
    assert not caplog.text
    open_repository(hub, "far")
    assert "The secret of far travels unencrypted" in caplog.text
