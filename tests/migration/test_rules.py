"""The [migration] table of hub.toml."""

import re

import pytest

from crate_server.errors import UsageError
from crate_server.hub import Hub
from crate_server.migration.rules import KEYS, RULE_KEYS, check_installed, read_rules, rule_named
from tests.support.derivatives import UPPER, hub_with_rules
from tests.support.reference import PROJECT

FFV1 = (PROJECT / "conf/ffv1.toml").read_text()


def rules_of(folder, text, encoding="utf-8"):
    (folder / "hub.toml").write_bytes(text.encode(encoding))
    return read_rules(Hub(folder))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"command": None}, "lacks command"),
        ({"command": "convert {input}"}, "must have {output} or {output_folder} in it"),
        ({"command": "gzip -c {input} > {output}"}, "has >, but is not run by a shell"),
        ({"command": "convert '{input} {output}"}, "cannot be split into words"),
        ({"check": "true"}, "must have {output} in it"),
        ({"compare": "cat {input}"}, "must have {file} in it"),
        ({"extension": "../x"}, 'must be an extension such as ".mkv"'),
        ({"media_type": "video/*"}, "must be a media type"),
        ({"types": None}, "selects no file"),
        ({"types": ["tiff"]}, "must be media types"),
        ({"formats": ["353"]}, "must be PRONOM identifiers"),
        ({"timeout": "1h"}, "must be a number of seconds"),
        ({"chek": "true {output}"}, "did you mean 'check'?"),
    ],
)
def test_a_wrong_rule_is_refused_with_its_cause(tmp_path, change, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        read_rules(hub_with_rules(tmp_path, upper=UPPER | change))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[migration.rules]]\ncommand = 'x'", "written [migration.rules.NAME]"),
        ("[migration.ffv1]", "Unknown setting 'ffv1'"),
        ('[migration.rules."a.b"]', "letters, digits and hyphens"),
        ("[migration.rules.tiff-to-jp2]", "already a rule 'tiff-to-jp2'"),
        ("[migration.rules.Screenshot]", "already a rule 'screenshot'"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        rules_of(tmp_path, text)


@pytest.mark.parametrize("key", ["check", "version"])
def test_a_mistyped_rule_or_a_missing_program_is_named(tmp_path, key):
    hub = hub_with_rules(tmp_path, upper=UPPER | {key: "./absent {output}"})
    with pytest.raises(UsageError, match="did you mean 'tiff-to-jp2'"):
        rule_named(hub, "tiff2jp2")
    with pytest.raises(UsageError, match=rf"The {key} of the rule upper runs \./absent, which is missing"):
        check_installed(rule_named(hub, "upper"), hub.folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_rule_is_the_same_however_it_is_saved_or_typed(tmp_path, encoding):
    typed = FFV1.replace('["video/*"]', '" Video/* "').replace('".mkv"', '"mkv"').replace("\ncommand", "\nCommand")
    typed = typed.replace("rules.ffv1", "Rules.FFV1").replace("\n", "\r\n").replace("ffmpeg -v", "ffmpeg\xa0-v")
    assert rules_of(tmp_path, typed, encoding) == rules_of(tmp_path, FFV1)


def test_a_rule_has_the_common_limits_unless_it_has_its_own(tmp_path):
    rules = rules_of(tmp_path, f'[migration]\ntimeout = 5\nmemory = "1 GiB"\nagency = "Us"\n{FFV1}')
    limits = [(rule.timeout, rule.memory, rule.agency) for rule in rules.values()]
    assert limits == [(5, 2**30, "Us"), (5, 2**30, "Us"), (86400, 2**30, "Us")]


def test_the_example_and_the_manual_have_every_setting(tmp_path):
    example = re.sub(r"(?m)^# (?=\w+ = |\[)", "", (PROJECT / "conf/hub.toml").read_text())
    assert rules_of(tmp_path, example)["png"].commands.extension == ".png"
    page = (PROJECT / "docs/migration.md").read_text()
    assert [key for key in (*KEYS, *RULE_KEYS) if not re.search(rf"[`.]{key}[`.]", page)] == []
