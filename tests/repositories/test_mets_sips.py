"""Which folders are METS SIPs, and what their METS may refer to."""

import pytest

from crate_server.spokes import import_source
from tests.support.repositories import files_of, hub_with

SIP = """<mets xmlns="http://www.loc.gov/METS/" xmlns:xlink="http://www.w3.org/1999/xlink" LABEL="Tides">
<dmdSec ID="d"><mdRef LOCTYPE="URL" MDTYPE="OTHER" xlink:href="about.txt" {}/></dmdSec>
<structMap><div DMDID="d"/></structMap></mets>"""


def imported(folder, files):
    (folder / "source").mkdir()
    for name, data in files.items():
        (folder / "source" / name).write_bytes(data)
    hub = hub_with(folder / "hub")
    [result] = import_source(hub, folder / "source")
    return result.format, files_of(hub.package(result.package).current)


@pytest.mark.parametrize("name", ["Mets.xml", "mets.xml"])
def test_a_site_with_another_kind_of_mets_xml_is_a_plain_folder(tmp_path, name):
    files = {name: b"<!-- <mets> --><team>New York Mets</team>", "index.html": b"<title>Scores</title>"}
    assert imported(tmp_path, files) == ("directory", files)


@pytest.mark.parametrize("attribute", ['MIMETYPE="text/plain"', ""])
def test_a_description_in_plain_text_is_kept_as_a_file(tmp_path, attribute):
    files = {"about.txt": b"Tide tables"}
    assert imported(tmp_path, {"METS.xml": SIP.format(attribute).encode(), **files}) == ("dspace-mets", files)
