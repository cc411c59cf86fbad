from itertools import count

import pytest

from crate_server.spokes import import_source
from tests.support.warcs import write_warc


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(unflushed):
    pass


@pytest.fixture
def take(hub, tmp_path):
    """Imports these records, as one new file, into the package `site`."""
    numbers = count()

    def import_records(*records, ending=".warc.gz", package="site", **options):
        file = write_warc(tmp_path / f"{next(numbers)}{ending}", *records)
        [result] = import_source(hub, file, package=package, **options)
        return result

    return import_records
