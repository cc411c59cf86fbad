"""Which words find which text, and what is marked."""

import random
import unicodedata

import pytest

from crate_server.appraisal.search.excerpts import Highlighter
from crate_server.appraisal.search.folding import fold, fold_with_offsets
from crate_server.appraisal.search.query import parse_query
from crate_server.errors import UsageError
from tests.support.hubs import capture
from tests.support.searching import found, marks, plain_hub, search

# The text, what is typed, and what is marked. None where it must not be found.
CASES = [
    ("Un Café noir", "CAFE", "Café"),
    (unicodedata.normalize("NFD", "Tiếng Việt"), "việt", unicodedata.normalize("NFD", "Việt")),
    ("Die Straße", "STRASSE", "Straße"),
    ("DIE GROSSE", "große", "GROSSE"),
    ("Η οδός μας", "ΟΔΟΣ", "οδός"),
    ("Новая Ёлка", "елка", "Ёлка"),
    ("An oﬃce ﬁle", "office", "oﬃce"),
    ("Wasser\xadwerk", "wasserwerk", "Wasserwerk"),
    ("Łódź, Tromsø", '"lodz tromso"', "Łódź, Tromsø"),
    ("İSTANBUL ılık", '"istanbul ILIK"', "İSTANBUL ılık"),
    ("Acme™ pumps", "acme", "Acme"),
    ("It isn’t so", "isn't", "isn’t"),
    ("שָׁלוֹם", "שלום", "שָׁלוֹם"),
    ("كَتَبَ ٢٠٢٤", '"كتب 2024"', "كَتَبَ ٢٠٢٤"),
    ("यह किताब है", "किताब", "किताब"),
    ("यह कताब है", "किताब", None),
    ("我们的猫很好", "猫", "猫"),
    ("这是一只狗", "狗", "狗"),
    ("北京大学图书馆", "大学", "大学"),
    ("北京大学图书馆", "学图书馆", "学图书馆"),
    ("大阪の学校", "大学", None),
    ("関東。京都", "東京", None),
    ("パッケー\nジ管理", "パッケージ", "パッケー ジ"),
    ("ﾃﾞｰﾀを読む", "データ", "ﾃﾞｰﾀ"),
    ("かぎを探す", "かき", None),
    ("ＳＱＬで2020年度に", "sql", "ＳＱＬ"),
    ("ＳＱＬで2020年度に", "で2020年", "で2020年"),
    ("新しいDebian版です", "しいdebian", "しいDebian"),
    ("赤い、青い空", "赤い、青", "赤い、青"),
    ("ฉันดื่มน้ำเย็น", "น้ำ", "น้ำ"),
    ("ฉันกินข้าว", "ข่าว", None),
    (unicodedata.normalize("NFD", "서울에서 왔다"), "서울", unicodedata.normalize("NFD", "서울")),
    ("annual water report", '"annual report"', None),
    ("the annual\n  report", "“Annual Report”", "annual report"),
    ("waterfall", "water", None),
    ("waterfall", "water*", None),
    ("this OR that", "OR", "OR"),
    ("only this", "this OR missing", None),
    ("see NEAR(a b)", "NEAR(a", "NEAR(a"),
    ("tokens: many", 'tokens:many"', "tokens: many"),
    ("plain words", "-plain", "plain"),
    ("nul byte", "nul\0byte", "nul byte"),
    ("twice twice twice twice", "§1§twice", None),
]


@pytest.fixture(scope="module")
def cases_hub(tmp_path_factory):
    hub = plain_hub(tmp_path_factory.mktemp("cases") / "hub")
    capture(hub, {f"{number}.txt": case[0].encode() for number, case in enumerate(CASES)})
    return hub


@pytest.mark.parametrize("number", range(len(CASES)))
def test_words_find_their_text_and_mark_it_as_it_is_written(cases_hub, number):
    _, typed, marked = CASES[number]
    hits = {hit.path: marks(hit.excerpt) for hit in search(cases_hub, typed).hits}
    assert hits.get(f"{number}.txt") == (marked and [marked])


def test_a_query_without_words_is_refused_and_a_part_without_any_is_reported():
    assert parse_query("fish & chips").ignored == ("&",)
    for text in ("", '""', "* ( ^", "\u0301", "a" * 1001):
        with pytest.raises(UsageError):
            parse_query(text)


def test_any_typed_text_is_safe_and_folds_alike_with_and_without_offsets(cases_hub):
    generator = random.Random(1)
    alphabet = "ab \"'*^:(){}+-,§\\\0\n\xad\u0301\u3099\u0e49\u0e33\u1100\u1161\u11a8\udc80ßﬃ½㍿か猫ｶﾞ😀"
    for _ in range(150):
        text = "".join(generator.choices(alphabet, k=generator.randint(0, 8))) + "a"
        assert fold_with_offsets(text)[0] == fold(text) == fold(unicodedata.normalize("NFD", text))
        assert not search(cases_hub, text).coverage.failed


def test_a_word_without_spaces_is_found_exactly_where_it_is_a_substring(hub):
    generator = random.Random(2)
    texts = {f"{number}.txt": "".join(generator.choices("山川田の。", k=12)) for number in range(25)}
    capture(hub, {name: text.encode() for name, text in texts.items()})
    for _ in range(60):
        word = "".join(generator.choices("山川田の", k=generator.randint(1, 4)))
        hits = search(hub, word).hits
        assert {hit.path for hit in hits} == {name for name, text in texts.items() if word in text}
        assert all(marks(hit.excerpt)[0].startswith(word) for hit in hits)


@pytest.mark.parametrize("before", [0, 1985, 1995, 1999, 2000, 2003, 2215, 50_000])
def test_the_excerpt_is_the_passage_with_all_the_words_wherever_it_lies(before):
    text = ("seawater é " * 5000)[:before] + " Blue Water heron " + "waterfall é " * 500
    excerpt, place = Highlighter(parse_query('"blue water" heron').phrases).excerpt(text)
    assert (marks(excerpt), place) == (["Blue Water", "heron"], before + 1)
    assert excerpt.text.strip("…") in text
    assert len(excerpt.text) < 230


def test_titles_come_first_then_files_that_use_the_word_most_however_many_match(hub, monkeypatch):
    monkeypatch.setattr("crate_server.appraisal.search.searching.COUNTED_MATCHES", 10)
    files = {f"a{number:02}.txt": b"one heron %d" % number for number in range(30)}
    files |= {"x.txt": b"heron " * 4, "y.txt": b"heron " * 20, "z.html": b"<title>The heron</title>A bird."}
    capture(hub, files)
    capture(hub, {"b.txt": b"heron " * 9}, "other")
    results = search(hub, "heron", limit=4)
    assert [hit.path for hit in results.hits] == ["z.html", "y.txt", "b.txt", "x.txt"]
    assert (results.total, results.is_exact) == (11, False)
    assert (marks(results.hits[0].title), results.hits[0].excerpt.text) == (["heron"], "A bird.")
    pages = [path for start in range(0, 34, 7) for path in found(hub, "heron", start=start, limit=7)]
    assert pages == found(hub, "heron", limit=100)
    assert sorted(pages) == sorted([*files, "b.txt"])
    assert found(hub, "heron", start=700, limit=7) == pages[28:]
