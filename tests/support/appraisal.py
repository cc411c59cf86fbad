"""The Water Department's site, and an appraisal.toml for it."""

from crate_server.appraisal.inheritance import file_description
from crate_server.hub import Hub, Source
from tests.support.hubs import capture

WATER = Source("Captured.", "CAPTURE", "http://water.test/")
FILES = {
    "index.html": b"<html lang=en><title>Water</title><a href=reports/2024.pdf>Report</a>",
    "reports/2024.pdf": b"%PDF-1.4 2024",
    "reports/index.html": b"<title>Reports</title>",
    "reports-old/a.pdf": b"%PDF-1.4 old",
}
ENTITIES = """\
# Who makes what.
[[entity]]
name = "State"
rights = "Public record"  # By statute.
subjects = ["Government"]

[[entity]]
name = "Water Department"
parent = "State"
contacts = ["records@water.test"]
sites = ["water.test"]
"""
REPORTS = """
# The yearly ones only.
[[series]]
name = "Annual reports"
package = "water.test"
paths = ["reports/**"]
types = ["application/pdf"]
objects = "each"
subjects = ["Drought"]
"""


def water_hub(folder, appraisal=ENTITIES + REPORTS, files=FILES, settings=""):
    folder.mkdir(exist_ok=True)
    (folder / "hub.toml").write_text(f"format = 2\n{settings}\n[analysis]\nplugin = []\n")
    hub = Hub(folder)
    capture(hub, files, "water.test", WATER)
    if appraisal is not None:
        write_appraisal(hub, appraisal)
    return hub


def write_appraisal(hub, text):
    (hub.folder / "appraisal.toml").write_text(text)


def described(hub, path, name="water.test"):
    snapshot = hub.package(name).current
    return file_description(snapshot, snapshot.file(path))


def series_by_path(hub, name="water.test"):
    return {file.path: file.curation.series for file in hub.package(name).current.files() if file.curation.series}
