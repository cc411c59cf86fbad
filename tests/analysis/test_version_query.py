"""Version commands that are slow, or hang."""

import time

import pytest

from crate_server.analysis import Analyser, Command, Plugin, Tool, analysis_settings, toolbox, version_query
from tests.support.analysis import is_running, new_subject, shell_plugin, wait_until

GATED = ["sh", "-c", "echo $$ >> asked; until [ -e open ]; do sleep 0.02; done; echo 1.0"]


def impatient_analyser(folder, wait, plugin=None):
    table = {"plugin": [plugin or shell_plugin("cat $1", version=GATED)], "analysis_nice": 0}
    return Analyser(analysis_settings(table, folder), folder / ".state", version_wait=wait)


@pytest.mark.parametrize("is_known_by_files", [False, True])
def test_files_are_described_without_the_version_until_it_comes(tmp_path, monkeypatch, is_known_by_files):
    subject = new_subject(tmp_path)
    tool = Tool(Command(["cat", "%s"]), "cat %s", Command(["sh", "-c", f"cd {tmp_path}; {GATED[2]}"]), [subject.path])
    monkeypatch.setattr(toolbox, "load_plugin", lambda _: Plugin(lambda: tool))
    with impatient_analyser(tmp_path, 0.1, "md5sum" if is_known_by_files else None) as analyser:
        [early] = analyser.describe(subject)
        assert (early.status, early.text, early.version) == ("ok", "a", "")
        assert analyser.tools()[0].problem == "its version command has not answered yet"
        (tmp_path / "open").touch()
        wait_until(lambda: analyser.tools()[0].healthy)
        assert analyser.describe(subject)[0].version == "1.0"
    assert len((tmp_path / "asked").read_text().split()) == 1


def test_the_last_answer_stands_while_the_next_is_late(tmp_path, monkeypatch):
    monkeypatch.setattr(toolbox, "_RECHECK_INTERVAL", 0)
    (tmp_path / "open").touch()
    with impatient_analyser(tmp_path, 0.5) as analyser:
        wait_until(lambda: analyser.tools()[0].healthy)
        (tmp_path / "open").unlink()
        assert analyser.tools()[0].version == "1.0"
        (tmp_path / "open").touch()


def test_a_command_that_hung_is_killed_and_not_waited_for_again(tmp_path, monkeypatch):
    monkeypatch.setattr(toolbox, "_RECHECK_INTERVAL", 0)
    with impatient_analyser(tmp_path, 20) as analyser:
        with monkeypatch.context() as patch:
            patch.setattr(version_query, "_TIMEOUT", 0.5)
            assert analyser.tools()[0].problem == "its version command failed"
        assert not is_running(int((tmp_path / "asked").read_text()))
        start = time.monotonic()
        assert analyser.tools()[0].problem == "its version command failed"
        assert time.monotonic() - start < 10
        (tmp_path / "open").touch()
