"""Reading appraisal.toml, and matching files to series."""

import re
from types import SimpleNamespace

import pytest

from crate_server.appraisal.matching import SeriesMatcher, SeriesTieError
from crate_server.appraisal.settings import KEYS, parse_appraisal, read_appraisal
from crate_server.errors import UsageError
from tests.support.appraisal import ENTITIES, REPORTS
from tests.support.reference import PROJECT


def toml(kind, *entries):
    return "".join(f"[[{kind}]]\n" + entry.replace("; ", "\n") + "\n" for entry in entries)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (toml("entity", "name='A'; parent='B'", "name='B'; parent='a'"), "cycle: 'A' > 'B' > 'A'"),
        (toml("entity", "name='A'; parent='A'"), "cycle: 'A' > 'A'"),
        (toml("entity", "name='State'", "name='A'; parent='Stat'"), "'Stat' as the parent of the entity 'A'"),
        (toml("entity", "name='A'; right='x'"), "'right' in the entity 'A' of a.toml; did you mean 'rights'?"),
        (toml("entity", "name='A'", "name=' a '"), "The entity 'a' is given twice"),
        (toml("entity", "name='A'; sites='x.test'", "name='B'; sites='WWW.x.test'"), "Both 'A' and 'B' have the site"),
        (toml("entity", "rights='x'"), "The name is missing in entity 1"),
        (toml("entity", "name='A'; subjects=[1]"), "subjects in the entity 'A' of a.toml must be text"),
        (toml("entity", "name='A'; threshold=101"), "must be a percentage"),
        (toml("entity", *(f"name='{n}'; parent='{n + 1}'" for n in range(60)), "name='60'"), "more than 50 deep"),
        (toml("entities", "name='A'"), "did you mean 'entity'?"),
        ("[entity]\nname='A'", "write [[entity]]"),
        (toml("series", "name='A'"), "needs a package"),
        (toml("series", "name='A'; package='p'; parent='B'", "name='B'; parent='A'"), "cycle: 'A' > 'B' > 'A'"),
        (toml("series", "name='A'; package='p'", "name='B'; package='q'; parent='A'"), "'A' as the parent"),
        (toml("series", "name='A'; package='p'", "name='A'; package='q'", "name='B'; parent='A'"), "Several series"),
        (
            toml("series", "name='A'; package='p'", "name='B'; parent='A'", "name='C'; package='q'; parent='B'"),
            "'B' as the parent of the series 'C'",
        ),
        (toml("series", "name='A'; package='p'; entity='E'"), "'E' as the entity of the series 'A'"),
        (toml("series", "name='A'; package='p'; objects='all'"), '"one" or "each"'),
        (toml("series", "name='A'; package='p'; types='pdf'"), "such as application/pdf"),
        (toml("series", "name='A'; package='p'; paths='https://a.test/x'"), "is a URL"),
        (toml("series", "name='A'; package='p'; paths='show?id=3'"), "put that under query"),
        (toml("series", f"name='A'; package='p'; paths='{'*a' * 20}'"), "wildcards"),
        (toml("domain", "host='a.test'", "host='http://www.A.test/x'"), "'a.test' is given twice"),
        (toml("domain", "host='no host'"), "must be a host"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        parse_appraisal(text, "a.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_as_windows_saves_it(tmp_path, encoding):
    text = (ENTITIES + REPORTS).replace("State", "État")
    saved = text.replace("[[entity]]", "[[Entity]]").replace("name =", "NAME =").replace("each", "Each")
    (tmp_path / "appraisal.toml").write_bytes(saved.replace("\n", "\r\n").encode(encoding))
    assert read_appraisal(tmp_path) == parse_appraisal(text, "")


@pytest.mark.parametrize(
    ("package", "url", "owner"),
    [
        ("p", "https://www.water.test/", "Host"),
        ("p", "http://water.test:8080/", "Host"),
        ("p", "http://water.test/dams/north/", "Folder"),
        ("p", "http://water.test/damsel/", "Host"),
        ("2024", "http://water.test/", "Package"),
        ("p", "http://xn--bcher-kva.test/", "Package"),
        ("p", "http://a.b.wells.test/", "Folder"),
        ("p", "http://sub.water.test/", None),
        ("p", None, None),
    ],
)
def test_the_entity_that_names_a_package_most_exactly_has_it(package, url, owner):
    text = toml(
        "entity",
        "name='Host'; sites='Water.test'",
        "name='Folder'; sites='https://water.test/dams/'",
        "name='Package'; sites=['2024', 'bücher.test']",
    ) + toml("domain", "host='wells.test'; subdomains=true; entity='folder'")
    entity = parse_appraisal(text, "").entity_of(package, url)
    assert (entity and entity.name) == owner


SERIES = toml(
    "series",
    "name='All'; package='p'; paths='/'",
    "name='PDFs'; package='p'; paths='*.pdf'",
    "name='Reports'; package='p'; paths='/reports'",
    "name='Report images'; package='p'; paths='reports/**'; types='image/*'",
    "name='Report PNGs'; package='p'; paths='reports/**'; types='IMAGE/png'",
    "name='Drafts'; parent='Reports'; paths='draft-*'",
    "name='Minutes'; package='p'; query=['type=full minutes', 'id']",
    "name='Cafés'; package='p'; paths=['café menus/**', 'caf%C3%A9s/**']",
)


@pytest.mark.parametrize(
    ("path", "media_type", "series"),
    [
        ("", "text/html", "All"),
        ("a.PDF", "application/pdf", "PDFs"),
        ("reports/a.pdf", "application/pdf", "Reports"),
        ("reports/", "text/html", "Reports"),
        ("old/reports/a.txt", "text/plain", "All"),
        ("reports/a.gif", "image/gif", "Report images"),
        ("reports/a.png", "image/png; x=1", "Report PNGs"),
        ("reports/x/draft-1.txt", "text/plain", "Drafts"),
        ("draft-1.txt", "text/plain", "All"),
        ("show?id=3&type=full+minutes", "text/html", "Minutes"),
        ("show?type=full+minutes", "text/html", "All"),
        ("cafe%CC%81%20menus/a", "text/html", "Cafés"),
        ("caf%C3%A9s/a", "text/html", "Cafés"),
    ],
)
def test_the_most_specific_series_wins(path, media_type, series):
    matcher = SeriesMatcher(parse_appraisal(SERIES, "").series, "p")
    assert matcher.series_of(SimpleNamespace(path=path, media_type=media_type)).name == series


def test_subseries_can_tie_too():
    text = SERIES + toml("series", "name='Texts'; parent='Reports'; paths='*-1.txt'")
    with pytest.raises(SeriesTieError, match="'Drafts' and 'Texts'"):
        SeriesMatcher(parse_appraisal(text, "").series, "p").series_of(
            SimpleNamespace(path="reports/draft-1.txt", media_type="text/plain")
        )


def test_the_manual_has_every_key_and_its_example_is_sound():
    page = (PROJECT / "docs" / "appraisal.md").read_text()
    text = page + (PROJECT / "docs" / "discovery.md").read_text()
    assert [key for keys in KEYS.values() for key in keys if f"`{key}`" not in text] == []
    assert parse_appraisal(re.search(r"```toml\n(.*?)```", page, re.S)[1], "").series[0].objects == "each"
