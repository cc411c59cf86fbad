"""What `crate check` tells a webmaster to do, and `crate forget`."""

import json

import pytest

from crate_server.publisher.site.advice import advice_on
from crate_server.publisher.site.audit import audit_site
from crate_server.publisher.site.settings import load_settings
from tests.support.commands import run_crate
from tests.support.publishing import write_files

HOME = {"index.html": "<title>Home</title>"}


@pytest.fixture
def advice(tmp_path):
    def advice(files, **given):
        write_files(tmp_path / "site", files)
        settings = load_settings(None, {"root": tmp_path / "site", "state_dir": tmp_path / "state", **given})
        return [(item.kind, item.path, item.message) for item in advice_on(settings, audit_site(settings))]

    return advice


@pytest.fixture
def config(tmp_path):
    (tmp_path / "crate.toml").write_text('root = "site"\nstate_dir = "state"\nplugin = []\n')
    return "--config", tmp_path / "crate.toml"


def test_check_leads_with_risky_files_and_sums_up_the_rest(tmp_path, config):
    files = {f"docs/{number}.html": "page" for number in range(30)} | {
        f"lib/{number}.php": "code" for number in range(30)
    }
    write_files(
        tmp_path / "site", HOME | files | {"dump.sql": "", "sftp-config.json": "", "a.php.bak": "", ".git/HEAD": ""}
    )
    lines = [" ".join(line.split()) for line in run_crate("check", *config).stdout.splitlines()]
    assert lines[0] == "Needs action: 4"
    assert "move them out of the root" in lines[2]
    assert [line.split()[0] for line in lines[3:7]] == ["sftp-config.json", "dump.sql", ".git/", "a.php.bak"]
    assert {"docs/ listed 30 files", "lib/ withheld 30 files server-side source"} <= set(lines)
    report = json.loads(run_crate("check", *config, "--json").stdout)
    assert report["unlisted"] == [{"path": "dump.sql", "reason": "unlinked archive, backup, database, dump or log"}]
    assert len(report["published"]) == 31


def test_copies_of_wp_config_are_called_credentials(advice):
    names = ["wp-config-old.php.txt", "wp-config.old", "wp-config.php.bak"]
    found = advice(HOME | dict.fromkeys([*names, "wp-config.php"], ""))
    assert found == [("risky", name, "credentials; withheld by crate-server") for name in names]


def test_unlinked_documents_come_before_styles_and_images(tmp_path, config):
    write_files(tmp_path / "site", HOME | {f"a/{number}.png": "" for number in range(30)} | {"z/salaries.pdf": ""})
    assert "Path\nz/salaries.pdf\n" in run_crate("check", *config).stdout


def test_a_sound_site_needs_nothing(advice):
    assert advice({"index.html": '<a href="a.zip"></a><a href="lost.html"></a>', "a.zip": "", "x.php": ""}) == []


def test_a_risky_file_that_the_settings_list_is_called_listed(advice):
    [(kind, path, message)] = advice(HOME | {"dump.sql": ""}, listing="all")
    assert (kind, path, "LISTED" in message) == ("risky", "dump.sql", True)


def test_linked_but_withheld_files_are_named_also_within_a_closed_folder(advice):
    page = '<a href="hello.py"></a><a href="drafts/a.html"></a><a href="drafts/absent.html"></a>'
    assert advice({"index.html": page, "hello.py": "", "drafts/a.html": ""}, exclude=["drafts"]) == [
        ("linked-withheld", "drafts/a.html", "excluded in the settings; linked from index.html"),
        ("linked-withheld", "hello.py", "server-side source; linked from index.html"),
    ]


@pytest.mark.parametrize("key", ["include", "exclude"])
@pytest.mark.parametrize(
    ("pattern", "problem"),
    [
        ("privat/**", "matches nothing"),
        ("!private", "does not negate"),
        ("*.{txt,log}", "has braces"),
        ("ROOT/private", "path on the disk"),
        ("~/www/private", "path on the disk"),
        ("https://example.org/private/", "is a URL"),
        ("private\\p.txt", "has a backslash"),
    ],
)
def test_a_pattern_that_cannot_work_is_named(advice, tmp_path, key, pattern, problem):
    pattern = pattern.replace("ROOT", str(tmp_path / "site"))
    [(kind, _, message)] = advice(
        {"private/p.txt": "", ".cache/x.txt": ""}, **{key: [pattern, "/private/", ".cache/x.txt"]}
    )
    assert (kind, f'{key} pattern "{pattern}"' in message, problem in message) == ("pattern", True, True)


def test_the_server_logs_a_pattern_whose_syntax_is_ignored(publish, caplog):
    publish(exclude=["*.{txt,log}"])
    assert "has braces" in caplog.text


def test_the_line_that_withholds_is_named(advice):
    rules = "Options -Indexes\nDeny from 203.0.113.7\n<Files *.ini>\n  Require all denied\n</Files>"
    files = {".htaccess": rules, "a.ini": "", "b.ini": "", "members/.htaccess": "AuthType Basic\n\nRequire valid-user"}
    assert advice(files) == [
        ("htaccess", "", 'line 4, "require all denied", withholds a.ini and 1 more'),
        ("htaccess", "members/", 'line 3, "require valid-user", withholds the whole folder'),
    ]


def test_check_says_when_to_forget_and_forget_drops_the_deleted_record(publish, advice, config):
    publish(HOME | {"Zk3x9q.html": "secret", "old.html": "old"}).listed()
    assert advice({}, exclude=["Zk*"]) == [
        ("forget", "Zk3x9q.html", "a deleted record will show it, and it is still on the disk")
    ]
    site = publish(exclude=["Zk*"])
    (site.root / "old.html").unlink()
    assert site.harvest()["Zk3x9q.html"] is None
    assert [path for _, path, _ in advice({}, exclude=["Zk*"])] == ["Zk3x9q.html"]
    config[1].write_text(config[1].read_text() + 'exclude = ["Zk*"]')
    result = run_crate("forget", "Zk3x9q.html", *config)
    assert (result.stdout, result.stderr) == ("Forgot 1 name.\n", "")
    assert site.harvest().keys() == {"index.html", "old.html"}
    assert advice({}, exclude=["Zk*"]) == []


def test_forget_takes_names_as_people_write_them(publish, config, tmp_path):
    names = ["a b.txt", "c d.txt", "e.txt", "f.txt", "g/1.txt", "g/h/2.txt"]
    site = publish(HOME | dict.fromkeys([*names, "gone.txt"], ""))
    site.listed()
    for name in (*names, "gone.txt"):
        (site.root / name).unlink()
    site.listed()
    written = ["a b.txt", "/c%20d.txt", "http://localhost/e.txt", tmp_path / "site/f.txt", "g"]
    assert len(json.loads(run_crate("forget", *written, *config, "--json").stdout)["forgotten"]) == len(names)
    assert site.harvest().keys() == {"index.html", "gone.txt"}


def test_forget_says_what_it_could_not_do(publish, config, tmp_path):
    write_files(tmp_path / "site", HOME)
    assert "There is no catalog" in run_crate("forget", "a", *config, status=2).stderr
    assert not (tmp_path / "state").exists()
    publish().listed()
    assert "has no file or folder /" in run_crate("forget", "/", *config, status=1).stderr
    assert "may be listed again" in run_crate("forget", "index.html", "absent", *config, status=3).stderr
