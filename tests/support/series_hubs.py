"""A water department's site, appraised into series."""

import pytest

from crate_server.appraisal.applying import appraise
from crate_server.crate import BytesContent, Crate, Expression, Resource
from crate_server.webcontent.media_types import read_name
from tests.support.appraisal import ENTITIES, REPORTS, WATER

APPRAISAL = f"""{ENTITIES}{REPORTS}
[[series]]
name = "Minutes"
package = "water.test"
paths = ["minutes/**"]
description = "What the board decided."

[[series]]
name = "Hearings"
package = "water.test"
parent = "Minutes"
paths = ["minutes/hearings/**"]
subjects = ["Wells"]

[[series]]
name = "Permits"
package = "water.test"
paths = ["permits/**"]
"""
REPORTS = {"reports/2023.pdf": b"%PDF-1.4 a dry year", "reports/2024.pdf": b"%PDF-1.4 a drier year"}
MINUTES = {
    "minutes/may.html": b'<title>Meeting in May</title><a href="hearings/june.txt">June</a>',
    "minutes/hearings/june.txt": b"The well was heard.",
}
# Each has the word "outsider" in its name or its bytes, or is the note's example of a near miss.
OTHERS = {
    "index.html": b'<title>An outsider</title><a href="reports/2024.pdf">2024</a>',
    "outsider.txt": b"an outsider",
    "reports/index.html": b"<title>An outsider too</title>",
    "reports-old/a.pdf": b"%PDF-1.4 an outsider",
}
SITE_FILES = REPORTS | MINUTES | OTHERS


def slow_but(quick, names):
    return [name if name == quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


def capture_water(hub, files=SITE_FILES):
    """Make the package `water` hold these files, and appraise it."""
    with hub.update("water", WATER) as update:
        for path, data in files.items():
            expression = Expression(read_name(path).media_type, BytesContent(data))
            update.add(Crate(path, (), Resource((expression,), path, WATER.site_url + path)))
        update.remove_unseen()
        update.commit()
    (hub.folder / "appraisal.toml").write_text(APPRAISAL)
    [result] = appraise(hub, ["water"])
    assert result.failure is None
    return hub
