"""CRATE files and saved OAI-PMH responses."""

from werkzeug.test import Client

from crate_server import create_app
from crate_server.spokes import import_source
from tests.support.commands import run_crate
from tests.support.exports import assert_valid, contents
from tests.support.reference import SAMPLE_SITE, tree_bytes


def history(hub, path, name="site"):
    return [contents(hub, name, snapshot.number).get(path) for snapshot in hub.package(name).snapshots]


def test_a_packed_crate(hub, tmp_path):
    (tmp_path / "quiet.toml").write_text("plugin = []\n")
    run_crate("pack", SAMPLE_SITE, "-o", tmp_path / "site.crate.xml", "--config", tmp_path / "quiet.toml")
    assert import_source(hub, tmp_path / "site.crate.xml")[0].format == "crate"
    assert contents(hub) == tree_bytes(SAMPLE_SITE)


def test_saved_responses_add_to_a_package_and_delete_from_it(hub, tmp_path):
    (root := tmp_path / "root").mkdir()
    (saved := tmp_path / "saved").mkdir()
    for name in "abc":
        (root / f"{name}.txt").write_text(name)
    app = create_app(root=root, state_dir=tmp_path / "state", plugin=[], base_url="https://a.example/docs/")

    def save(file, name):
        query = f"verb=GetRecord&metadataPrefix=oduCrate&identifier=https://a.example/docs/{name}"
        file.write_bytes(Client(app).get(f"/modoai?{query}").data)
        return file

    for name in ("a.txt", "b.txt"):
        save(saved / f"{name}.xml", name)
    [result] = import_source(hub, saved)
    import_source(hub, save(tmp_path / "c.xml", "c.txt"), package=result.package)
    (root / "a.txt").unlink()
    Client(app).get("/modoai?verb=ListIdentifiers&metadataPrefix=oduCrate").get_data()
    import_source(hub, save(tmp_path / "gone.xml", "a.txt"), package=result.package)
    save(saved / "z.xml", "a.txt")
    (root / "b.txt").write_text("newer")
    save(saved / "y.xml", "b.txt")
    import_source(hub, saved, package="all")
    app.close()

    assert (history(hub, "a.txt", "all"), history(hub, "b.txt", "all")) == ([b"a", None], [b"b", b"newer"])
    assert contents(hub, result.package) == {"b.txt": b"b", "c.txt": b"c"}
    assert hub.package(result.package).current.head.site_url == "https://a.example/docs/"
    assert_valid(hub)
