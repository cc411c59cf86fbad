"""Editing appraisal.toml for people, and through spreadsheets."""

import csv
import io
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from crate_server.appraisal.activity_log import read_activity
from crate_server.appraisal.editing import NO_ENTRY, EditConflictError, entry_version, remove_entry, save_entry
from crate_server.appraisal.settings import read_appraisal
from crate_server.appraisal.spreadsheets import entries_csv, import_entries
from crate_server.config.toml_editing import TomlText
from crate_server.errors import UsageError
from crate_server.hub import Hub
from tests.support.appraisal import ENTITIES, REPORTS, write_appraisal
from tests.support.commands import run_crate

BY_HAND = '''\
# The top.
[[Entity]]  # Beside the header.
Name = 'State'
description = """
[[entity]]
# Not a comment."""
subjects = [
  "Government",  # Always.
  # Between.
  "Law",  # For now.
]
rights = "Public record"  # By statute.

# Of the series.
[[series]]
name = "Reports"
package = "water.test"
entity = "state"

# Of the department.
[[Entity]]
name = "Water"
parent = "State"
# The end.
'''


@pytest.fixture
def hub(tmp_path):
    hub = Hub(tmp_path / "hub")
    hub.create()
    return hub


def text_of(hub):
    return (hub.folder / "appraisal.toml").read_bytes().decode()


def test_an_edit_changes_only_its_own_lines(hub):
    write_appraisal(hub, BY_HAND.replace("\n", "\r\n"))
    values = {"name": "Province", "rights": "Open", "subjects": ["Government", "Law", "Tax"], "language": "en"}
    assert save_entry(hub, "entity", values, replaces="state")
    expected = BY_HAND.replace("'State'", '"Province"').replace('"State"', '"Province"')
    expected = expected.replace('"state"', '"Province"').replace("# For now.\n", '# For now.\n  "Tax",\n')
    expected = expected.replace('"Public record"  # By statute.\n', '"Open"  # By statute.\nlanguage = "en"\n')
    assert text_of(hub) == expected.replace("\n", "\r\n")
    assert not save_entry(hub, "entity", values)
    assert [entry["text"] for entry in read_activity(hub.folder)] == ["The entity Province was changed."]


def test_comments_outlive_their_values_and_entries(hub):
    write_appraisal(hub, BY_HAND)
    save_entry(hub, "entity", {"name": "State", "rights": "", "subjects": ["Tax"]})
    remove_entry(hub, "entity", "Water")
    save_entry(hub, "domain", {"host": "ads.test", "scope": "out"})
    assert sorted(re.findall("#.*", text_of(hub))) == sorted(re.findall("#.*", BY_HAND))
    [state] = read_appraisal(hub.folder).entities
    assert (state.metadata.rights, state.metadata.subjects) == (None, ("Tax",))


@pytest.mark.parametrize(
    ("edit", "error"),
    [
        (lambda hub: save_entry(hub, "entity", {"name": "State", "parent": "Water"}), "cycle"),
        (lambda hub: save_entry(hub, "entity", {"name": "water"}, replaces="State"), "already the entity"),
        (lambda hub: save_entry(hub, "entity", {"name": "water"}, version=NO_ENTRY), "already the entity"),
        (
            lambda hub: remove_entry(hub, "entity", "State"),
            "cannot be removed.*'State' as the parent of the entity 'Water'",
        ),
    ],
)
def test_an_edit_that_would_be_a_mistake_changes_nothing(hub, edit, error):
    write_appraisal(hub, BY_HAND)
    with pytest.raises((UsageError, EditConflictError), match=error):
        edit(hub)
    assert text_of(hub) == BY_HAND


def test_two_editors_do_not_overwrite_each_other(hub):
    write_appraisal(hub, BY_HAND)
    state, water = (entry_version(hub, "entity", name) for name in ("State", "Water"))
    save_entry(hub, "entity", {"name": "State", "rights": "First"}, version=state)
    save_entry(hub, "entity", {"name": "Water", "rights": "Another entry"}, version=water)
    with pytest.raises(EditConflictError):
        save_entry(hub, "entity", {"name": "State", "rights": "Second"}, version=state)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: save_entry(hub, "domain", {"host": f"{number}.test"}), range(16)))
    appraisal = read_appraisal(hub.folder)
    assert [entity.metadata.rights for entity in appraisal.entities] == ["First", "Another entry"]
    assert len(appraisal.domains) == 16


AWKWARD = st.text(st.sampled_from("ab \"'\\#[]\n\t\x1b\x7f=;|,+@é😀"), max_size=12)


@given(st.lists(st.tuples(st.sampled_from(["subjects", "rights", "new"]), st.none() | AWKWARD | st.lists(AWKWARD))))
def test_any_edits_give_the_values_that_were_set_and_keep_every_comment(edits):
    source = BY_HAND
    expected = tomllib.loads(source)
    for key, value in edits:
        text = TomlText(source, "")
        text.tables("entity")[0].set(key, value)
        source = str(text)
        expected["Entity"][0] = {
            name: old for name, old in (expected["Entity"][0] | {key: value}).items() if old is not None
        }
    assert tomllib.loads(source) == expected
    assert [comment for comment in re.findall("#.*", BY_HAND) if comment not in source] == []


@given(
    st.lists(st.sampled_from([",", ", ", ",\n", ", # c\n", " # c\n  , ", "\n,", "\n# c\n,\n# c\n"]), max_size=4),
    st.sampled_from(["", ",", "\n", " # c\n", ", # c\n"]),
    st.lists(st.sampled_from("01234x"), max_size=5),
)
@example([" # c\n  , "], " # c\n", ["1", "x"])
def test_a_list_in_any_layout_takes_its_new_items(gaps, end, items):
    source = "[[entity]]\nsubjects = [\n" + "".join(f'"{n}"{gap}' for n, gap in enumerate([*gaps, end])) + "]\n"
    text = TomlText(source, "")
    text.tables("entity")[0].set("subjects", items)
    assert tomllib.loads(str(text)) == {"entity": [{"subjects": items}]}
    assert str(text).count("# c") == source.count("# c")


def test_renaming_a_subseries_leaves_its_namesake_in_another_package_alone(hub):
    tables = ("name='R'\npackage='a'", "name='Y'\nparent='R'", "name='Y'\npackage='b'")
    tables += tuple(f"name='Q'\nparent='Y'\npackage='{package}'" for package in "ab")
    write_appraisal(hub, "".join(f"[[series]]\n{table}\n" for table in tables))
    save_entry(hub, "series", {"name": "Z"}, replaces="<r> y")
    assert [(one.package, one.parent) for one in read_appraisal(hub.folder).series[3:]] == [("a", "Z"), ("b", "Y")]


def test_a_row_that_is_taken_for_a_comment_is_pointed_out(hub):
    result = import_entries(hub, "entity", "name\n#1 Office\n'#2 Office", "a.csv")
    assert [entity.name for entity in read_appraisal(hub.folder).entities] == ["#2 Office"]
    assert [warning[:31] for warning in result.warnings] == ["Line 2 of a.csv starts with #, "]


@given(st.lists(AWKWARD, max_size=3), AWKWARD)
@example([], 'Said "no" , then "yes" \nat last')
def test_any_text_comes_back_from_csv_and_is_never_a_formula(tmp_path_factory, subjects, rights):
    first, second = (Hub(tmp_path_factory.mktemp("hub")) for _ in range(2))
    save_entry(first, "entity", {"name": "=1+1", "subjects": subjects, "rights": rights, "threshold": 12.5})
    exported = "".join(entries_csv(first, "entity")).removeprefix("\ufeff")
    cells = (part for row in csv.reader(io.StringIO(exported)) for cell in row for part in cell.split(";"))
    assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+@-"))] == []
    import_entries(second, "entity", exported.replace("\r\n", "\n"), "a.csv")
    assert read_appraisal(second.folder) == read_appraisal(first.folder)


def test_entities_as_a_spreadsheet_saves_them(hub, tmp_path):
    write_appraisal(hub, ENTITIES + REPORTS)
    rows = [
        "Our agencies;;;;",
        "Entity ;PARENT;Subject;Rights;Shelf",
        'Région Nord;state;"Lakes; Rivers";;B2',
        ";;;;",
        "State;;Government;;A1",
    ]
    (tmp_path / "a.csv").write_bytes("\r\n".join(rows).encode("utf-16"))
    result = run_crate("hub", "entities", "--import", tmp_path / "a.csv", "--hub", hub.folder)
    assert result.stdout == "appraisal.toml: 1 added, 1 changed, 0 unchanged.\n"
    assert "The column 'shelf'" in result.stderr
    state, water, north = read_appraisal(hub.folder).entities
    assert (state.metadata.rights, water.sites, north.metadata.subjects) == (None, ("water.test",), ("Lakes", "Rivers"))
    assert run_crate("hub", "entities", "--hub", hub.folder).stdout.splitlines()[1:] == [
        "State",
        "  Région Nord",
        "  Water Department  water.test  records@water.test",
    ]


def test_a_row_of_totals_is_pointed_out(hub):
    [warning] = import_entries(hub, "entity", "name\nState\nTotal", "a.csv").warnings
    assert warning.startswith("'total' in line 3 of a.csv looks like no entity")


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("entity", "name,parent\nA,\nB,Nobody", "Nothing was taken from a.csv.*'Nobody'"),
        ("entity", "name\nA\nB\na", "a is in both line 2 and line 4 of a.csv"),
        ("entity", 'name,sites\nA,"a.test, b.test"', "sites in line 2 of a.csv must be .* an item of its own"),
        ("entity", "name,righs\nA,x", "did you mean 'rights'"),
        (
            "domain",
            "host,subdomains\na.test,yes\nb.test,perhaps",
            "subdomains in line 3 of a.csv must be true or false",
        ),
        ("domain", "scope\nin", "no header row with a column named host"),
    ],
)
def test_one_bad_row_stops_the_whole_import(hub, kind, text, message):
    with pytest.raises(UsageError, match=message):
        import_entries(hub, kind, text, "a.csv")
    assert not (hub.folder / "appraisal.toml").exists()
