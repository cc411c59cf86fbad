"""The example in the manual is a working format."""

import re
from importlib.metadata import entry_points

from crate_server.spokes import export_package, import_source
from tests.support.exports import contents
from tests.support.hubs import capture
from tests.support.reference import PROJECT

MANUAL = (PROJECT / "docs/spokes.md").read_text()


def test_a_new_format_costs_one_file(hub, other_hub, tmp_path, monkeypatch):
    [code] = [block for block in re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL) if "(Spoke)" in block]
    (info := tmp_path / "lib/listed-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: listed\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[crate_server.spokes]\nlisted = listed:spoke\n")
    (info.parent / "listed.py").write_text(code)
    monkeypatch.syspath_prepend(info.parent)
    capture(hub, {"a.txt": b"a"})

    export_package(hub, "site", tmp_path / "out.zip", "listed")
    [result] = import_source(other_hub, tmp_path / "out.zip")

    assert (result.format, result.returned, contents(other_hub)) == ("listed", True, {"a.txt": b"a"})


def test_the_manual_has_every_format():
    assert [name for name in entry_points(group="crate_server.spokes").names if f"| `{name}` |" not in MANUAL] == []
