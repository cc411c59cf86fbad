"""Settings are checked where they are read, and are all documented."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.analysis import ANALYSIS_KEYS, AnalysisSettings, analysis_settings
from crate_server.analysis.registry import load_plugin, registered_names
from crate_server.analysis.settings import PLUGIN_KEYS
from crate_server.errors import UsageError
from tests.support.reference import PROJECT

BASE = Path("/etc/crate")
MANUAL = (PROJECT / "docs/analysers.md").read_text()


def read(text):
    return analysis_settings(tomllib.loads(text), BASE, "crate.toml")


def test_no_plugin_key_means_all_and_an_empty_list_none():
    assert read("") == AnalysisSettings()
    assert read("").plugins is None
    assert read("plugin = []").plugins == ()


def test_values_are_read_whatever_their_case():
    settings = read('Cache_Size = "2 MB"\nanalysis_queue = 3\n[[Plugin]]\nUSE = "JHOVE"\nHome = "tools"\ntimeout = 1.5')
    [plugin] = settings.plugins
    assert (settings.cache_size, settings.queue) == (2_000_000, 3)
    assert (plugin.label, plugin.options, plugin.timeout) == ("jhove", {"home": BASE / "tools"}, 1.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('plugin = [{use = "jove"}]', "Unknown tool 'jove' in plugin 1 of crate.toml; did you mean 'jhove'?"),
        ('plugin = [{use = "file", mimes = "a/b"}]', "did you mean 'mime'?"),
        ('plugin = [{use = "md5sum", home = "x"}]', "Unknown setting 'home'"),
        ('plugin = [{label = "a", exce = "b %s"}]', "did you mean 'exec'?"),
        ('plugin = [{use = "file", exec = "b %s"}]', "exactly one of use, exec and worker"),
        ('plugin = [{exec = "b %s"}]', "no label"),
        ('plugin = [{label = "a", exec = "b"}]', "has no %s"),
        ('plugin = [{label = "a", exec = "b \'%s"}]', "no closing quotation"),
        ('plugin = [{label = "a", exec = "b %s | head"}]', "no shell runs it"),
        ('plugin = [{use = "file", mime = "pdf"}]', 'such as "image/*"'),
        ('plugin = [{use = "file", timeout = "long"}]', "number of seconds"),
        ('plugin = [{use = "file", timeout = nan}]', "must be from"),
        ('plugin = [{use = "file", max_output = "1 GB"}]', "must be from 1 to 16,777,216 bytes"),
        ('[plugin]\nuse = "file"', "double brackets"),
        ('cache = "no"', "true or false"),
        ("analysis_workers = 0", "must be from 1 to 256"),
        ("analysis_queue = 1.5", "whole number"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        read(text)


VALUES = st.recursive(
    st.sampled_from(["file", "droid", "a %s", "*/*"]) | st.text() | st.integers() | st.floats() | st.booleans(),
    st.lists,
)


@given(st.dictionaries(st.sampled_from([*PLUGIN_KEYS, "home"]), VALUES, max_size=4))
def test_any_table_is_read_or_refused_in_words(table):
    try:
        [plugin] = analysis_settings({"plugin": [table]}, BASE).plugins
    except UsageError as error:
        assert "plugin 1 of the settings" in str(error)
    else:
        assert plugin.label and bool(plugin.use) != bool(plugin.run)


@given(st.lists(st.text(st.characters(exclude_characters="\0|<>&"))))
def test_quoted_words_stay_whole(words):
    command = ("tool", *words, "%s")
    [plugin] = analysis_settings({"plugin": [{"label": "a", "exec": shlex.join(command)}]}, BASE).plugins
    assert plugin.run.words == command


def test_the_manual_names_every_setting_and_tool():
    options = {option for name in registered_names() for option in load_plugin(name).options}
    names = {*ANALYSIS_KEYS - {"plugin"}, *PLUGIN_KEYS, *options, *registered_names()}
    assert [name for name in names if f"`{name}`" not in MANUAL] == []
    for example in re.findall(r"```toml\n(.*?)```", MANUAL, re.S):
        assert read(example).plugins
