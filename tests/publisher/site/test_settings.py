import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server import UsageError
from crate_server.publisher.site.htaccess import read_restrictions
from crate_server.publisher.site.settings import KEYS, load_settings
from tests.support.publishing import find
from tests.support.reference import PROJECT, SAMPLE_SITE, reference_data

TOML = 'root = "."\nname = "Caf\u00e9"\npage_size = 7\nexclude = ["a b/**", "c"]\nnegotiate = true\nmount = "/oai/"\n'
APACHE = """% A comment
DocumentRoot .
<Location "/oai/">  % another
  SetHandler modoai-handler
  modoai_name "Caf\u00e9"
  MODOAI_PAGE_SIZE 7% seven
  modoai_exclude "a b/**"
  modoai_exclude c
  modoai_negotiate On
</Location>
"""


@pytest.fixture
def load(tmp_path):
    def load(content, **overrides):
        (tmp_path / "settings").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(tmp_path / "settings", overrides, default_root=tmp_path)

    return load


@pytest.mark.parametrize("content", [TOML, APACHE], ids=["toml", "apache"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_both_styles_read_alike_however_they_were_saved(load, tmp_path, content, encoding):
    settings = load(content.replace("\n", "\r\n").encode(encoding))
    assert (settings.root, settings.name, settings.page_size) == (tmp_path, "Caf\u00e9", 7)
    assert (settings.mount, settings.exclude, settings.negotiate) == ("/oai", ("a b/**", "c"), True)


def test_arguments_override_the_file_and_paths_start_where_they_were_written(load, tmp_path):
    settings = load('state_dir = "state"\npage_size = 7', page_size=9, root="..", base_url="HTTPS://Example.org:443/a")
    assert (settings.state_dir, settings.root) == (tmp_path / "state", Path.cwd().parent)
    assert (settings.page_size, settings.base_url) == (9, "https://example.org/a/")


def test_the_papers_own_figure_is_read(load):
    figure = re.search("^<Location.*?</Location /modoai>", reference_data("papers/crate.txt").read_text(), re.S | re.M)
    settings = load(figure[0])
    plugins = settings.analysis.plugins
    assert settings.mount == "/modoai"
    assert [plugin.label for plugin in plugins] == ["md5sum", "file", "jhove", "jhove", "ots", "pronom"]
    assert (plugins[1].run.words, plugins[3].mime) == (("/usr/bin/file", "-kz", "%s"), ("application/pdf",))
    assert plugins[5].run.words[-1] == "-L%s"


def test_another_location_limits_its_plugins_to_that_part_of_the_site(load):
    settings = load('<Location /maps/>\nmodoai_plugin size "wc -c %s" "wc --version" image/* text/* % why\n</Location>')
    (plugin,) = settings.analysis.plugins
    assert (settings.mount, plugin.label, plugin.path) == ("/modoai", "size", ("maps/**",))
    assert (plugin.version.words, plugin.mime) == (("wc", "--version"), ("image/*", "text/*"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("page_sise = 5", "did you mean 'page_size'"),
        ("page_size = 0", "page_size in .* must be a whole number from 1 to 10,000, not 0"),
        ("page_size = true", "whole number"),
        ('base_url = "example.org"', "base_url .* web address"),
        ('origin = "http://ann:sesame@example.org/"', r'example.org/"\.$'),
        ("origin = true", "false or an address"),
        ('mount = "/"', "a path like"),
        ('max_inline = "big"', "a size such as"),
        ("exclude = [1]", "list of patterns"),
        ('allow = ["campus"]', "192.0.2.0/24"),
        ('tokens = ["two words"]', r"without spaces\.$"),
        ('admin_email = "me@localhost"', "an address such as"),
        ('root = "nowhere"', "does not exist"),
        ('root = "settings"', "is not a folder"),
        ('state_dir = "."', "folder of its own"),
        ("page_size = ", "not valid TOML"),
        ("<Location /modoai>\nRequire valid-user\n</Location>", "Line 2 .* unknown 'require'"),
        ("<Location /modoai>\n<modoai_plugin>\n</Location>", "Line 2 .* not closed"),
        ("<Location /modoai>\nmodoai_oai_active OFF\n</Location>", "Line 2 .* turns the endpoint off"),
        ("<modoai_plugin>\nexec wc -l\n</modoai_plugin>", "Line 2 .* put quotes"),
        ("modoai_plugin wc", "Line 1 .* must read"),
        ("modoai_pagesize 5", "did you mean 'modoai_page_size'"),
    ],
)
def test_a_wrong_setting_is_named_with_its_cure(load, content, message):
    with pytest.raises(UsageError, match=message):
        load(content)


WORDS = ["<Location", "</Location>", "<Files", "</Files>", "<modoai_plugin>", "</modoai_plugin>", "modoai_plugin", "\n"]
WORDS += [
    *(f"modoai_{key}" for key in KEYS),
    "RewriteRule",
    "Redirect",
    "Order",
    "403",
    "[F]",
    ">",
    '"',
    "%",
    "\\",
    "(",
]


@given(st.lists(st.sampled_from([*WORDS, *["\n"] * 10]) | st.text(max_size=3), max_size=12).map(" ".join))
def test_no_apache_text_causes_more_than_a_usage_error(tmp_path, content):
    restrictions = read_restrictions(f"Deny from all\n{content}")
    assert any(restriction.covers_everything for restriction in restrictions)
    (tmp_path / "settings").write_text(f"DocumentRoot .\n{content}", encoding="utf-8")
    try:
        assert load_settings(tmp_path / "settings", {}).root == tmp_path
    except UsageError as error:
        assert str(error).endswith((".", "?"))


def test_the_toml_example_shows_every_setting_with_a_value_that_works(load):
    example = (PROJECT / "conf/crate.toml").read_text()
    assert load_settings(PROJECT / "conf/crate.toml", {}).root == SAMPLE_SITE
    switched_on = re.sub(r"^# (?=\w+ = |\[\[)", "", example, flags=re.M)
    assert len(load(switched_on, root=SAMPLE_SITE).analysis.plugins) == 2
    assert [key for key in KEYS if not re.search(rf"^(\[\[)?{key}\b", switched_on, re.M)] == []


def test_the_apache_example_runs_its_tools(publish):
    site = publish({"a.txt": "one\n"}, config=PROJECT / "conf/crate.conf", plugin=None)
    labels = find(site.record("a.txt"), ".//c:description[@status='ok']/c:label/text()")
    assert labels == ["http-headers", "siegfried", "lines", "cksum"]


def test_every_setting_is_documented():
    page = (PROJECT / "docs/settings.md").read_text()
    assert [key for key in KEYS if f"`{key}`" not in page] == []
