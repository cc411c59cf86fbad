"""What the release's tools store about a real site of HTML5 pages."""

import shutil
from collections import Counter
from contextlib import closing

import pytest

from crate_server import Hub, create_app, harvest
from tests.support.analysis import STOCK_TOOLS, need_tools
from tests.support.reference import debian_site
from tests.support.servers import serve_wsgi


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_descriptions_of_sqlites_manual_are_under_a_third_of_its_content(tmp_path):
    need_tools(*STOCK_TOOLS)
    site = shutil.copytree(debian_site("sqlite3-doc"), tmp_path / "site")
    hub = Hub(tmp_path / "hub")
    app = create_app(root=site, state_dir=tmp_path / "state", plugin=list(STOCK_TOOLS), analysis_nice=0)
    with closing(app), serve_wsgi(app) as url:
        harvest(f"{url}/modoai", hub, package="site")
    package = hub.package("site")
    files = list(package.current.files())
    described = Counter(tool.label for file in files for tool in package.descriptions(file) if tool.status == "ok")
    assert described["droid"] == described["siegfried"] == len(files) > 900
    assert described["jhove"] > 900
    crates = sum(file.crate.size for file in files)
    content = sum(file.size for file in files)
    print(f"{len(files)} files, {content:,} bytes of content, {crates:,} bytes of CRATEs")
    assert crates < content / 3
