"""What release 0.1 offered is still offered. A failure here is mended in the source, never in the record."""

import json
import logging
import subprocess
import sys

import pytest
from werkzeug.test import Client

import crate_server
from tests.compatibility.python_api import describe_signature
from tests.compatibility.sample import FIXTURES, publisher
from tests.compatibility.surface import PARTS, incompatibilities

RECORDED = json.loads((FIXTURES / "surface-0.1.json").read_text())


@pytest.mark.parametrize("part", RECORDED)
def test_nothing_is_removed_or_changed(part, tmp_path):
    problems = list(incompatibilities(RECORDED[part], PARTS[part](tmp_path), (part,)))
    assert not problems, "\n".join(problems)


def test_the_package_runs_as_a_module(tmp_path):
    command = [sys.executable, "-m", "crate_server", "--version"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert crate_server.__version__ in result.stdout


def test_requests_are_logged_below_the_documented_logger(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "crate_server"), publisher(tmp_path) as app:
        Client(app).get("/modoai?verb=Identify", buffered=True)
    logged = [(record.name.partition(".")[0], record.levelname) for record in caplog.records]
    assert ("crate_server", "INFO") in logged


@pytest.mark.parametrize(
    ("later", "is_compatible"),
    [
        (lambda a, b=1, *, c=2: None, True),
        (lambda a=0, b=1, c=2, d=3, **more: None, True),
        (lambda a, *, c=2: None, False),
        (lambda renamed, b=1, *, c=2: None, False),
        (lambda a, inserted=0, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, /, b=1, *, c=2: None, False),
        (lambda a, b, *, c=2: None, False),
        (lambda a, b=None, *, c=2: None, False),
        (lambda a, b=1, *, c=2, needed: None, False),
    ],
)
def test_the_comparison_allows_only_additions(later, is_compatible):
    recorded = describe_signature(lambda a, b=1, *, c=2: None)
    assert (not list(incompatibilities(recorded, describe_signature(later)))) == is_compatible
