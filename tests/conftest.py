import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

from tests.support.reference import skipped_schema_checks

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
MEMORY_DISK = "/dev/shm"
MEMORY_DISK_ROOM = 8 * 2**30


def pytest_configure(config):
    """Each commit flushes its whole file system, so on a disk the tests wait for one another and for all else."""
    if config.option.markexpr == "not slow" and "TMPDIR" not in os.environ and _has_memory_disk():
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", MEMORY_DISK)


def _has_memory_disk():
    if not os.access(MEMORY_DISK, os.W_OK) or os.statvfs(MEMORY_DISK).f_flag & os.ST_NOEXEC:
        return False
    return shutil.disk_usage(MEMORY_DISK).free > MEMORY_DISK_ROOM


@pytest.fixture(autouse=True, scope="session")
def private_user_folders(tmp_path_factory):
    """Keeps default state and caches, also those of subprocesses, out of the developer's home."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", os.fspath(tmp_path_factory.mktemp("state")))
        patch.setenv("XDG_CACHE_HOME", os.fspath(tmp_path_factory.mktemp("cache")))
        patch.delenv("CRATE_HUB", raising=False)
        yield


@pytest.fixture(autouse=True)
def note_skipped_schema_checks(request):
    yield
    request.node.user_properties += [("absent schema", name) for name in set(skipped_schema_checks)]
    skipped_schema_checks.clear()


def pytest_terminal_summary(terminalreporter):
    absent = [
        (report.nodeid, name)
        for report in terminalreporter.stats.get("", [])
        for key, name in report.user_properties
        if key == "absent schema"
    ]
    if absent:
        tests, names = map(set, zip(*absent, strict=True))
        lacking = f"CRATE_REFERENCE_DATA lacks {', '.join(sorted(names))}"
        terminalreporter.write_line(f"{len(tests)} tests ran without their XML schema check: {lacking}.", yellow=True)
