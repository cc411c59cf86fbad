import pytest

from crate_server.spokes import export_package
from crate_server.spokes.formats.page_images.checks import UnfitPackageError
from tests.support.reference import tree_bytes


@pytest.fixture
def export(hub, tmp_path, caplog, unflushed):
    """Exports the package `scans`, and gives the files that were written and the warnings."""

    def run(format, name="out", **options):
        caplog.clear()
        result = export_package(hub, "scans", tmp_path / name, format, **options)
        return tree_bytes(tmp_path / name), "\n".join([*result.warnings, *caplog.messages])

    return run


@pytest.fixture
def refusal(hub, tmp_path, unflushed):
    """The problems for which the export of `scans` is refused. It must leave nothing and record nothing."""

    def run(format):
        before = sorted(tmp_path.iterdir()), tree_bytes(hub.package_folder("scans"))
        with pytest.raises(UnfitPackageError) as raised:
            export_package(hub, "scans", tmp_path / "new/refused.zip", format)
        assert (sorted(tmp_path.iterdir()), tree_bytes(hub.package_folder("scans"))) == before
        assert all(problem in str(raised.value) for problem in raised.value.problems)
        return raised.value.problems

    return run
