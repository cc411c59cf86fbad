import shutil

import pytest

from crate_server.hub import Event, Hub, Metadata
from tests.support.hubs import SITE, capture, snapshots_written
from tests.support.reference import SAMPLE_SITE, tree_bytes


@pytest.fixture(scope="session")
def pristine_hub(tmp_path_factory):
    """The package `site`: two whole snapshots, with a bit of everything that a package can hold."""
    hub = Hub(tmp_path_factory.mktemp("pristine"))
    files = tree_bytes(SAMPLE_SITE) | {"empty.txt": b"", "secret.txt": b"hunter2", "wrong.png": b"GIF89a"}
    capture(hub, files)
    with snapshots_written(incremental=False), hub.update("site", SITE) as update:
        update.add_file("style.css", b"p { color: red }")
        update.add_file("copy.pdf", files["Foo.pdf"])
        update.describe(Metadata(creators=("Harbour Trust",), subjects=("tides",), language="en"))
        update.attach("dc.xml", b"<dc/>", "text/xml", Event("METADATA_CREATION", "Kept the original."))
        update.attach("redirects.json", b"{}", "application/json")
        update.identify("hdl:1/2")
        update.commit()
    hub.withdraw("site", "secret.txt", "A password.")
    return hub


@pytest.fixture
def hub(pristine_hub, tmp_path):
    shutil.copytree(pristine_hub.folder, tmp_path / "hub", ignore=shutil.ignore_patterns("work"))
    return Hub(tmp_path / "hub")


@pytest.fixture
def package(hub):
    return hub.package_folder("site")
