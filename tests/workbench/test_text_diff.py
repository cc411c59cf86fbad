import random
import time

from hypothesis import given
from hypothesis import strategies as st

from crate_server.workbench.text_diff import diff_rows

LINES = st.lists(st.sampled_from(["", "a", "a b", "a c", "<p>", "é"]), max_size=30)


def text_of(lines):
    return "".join(f"{line}\n" for line in lines)


@given(LINES, LINES, st.sampled_from([-1, 60]))
def test_applying_the_diff_gives_the_new_text_even_when_time_runs_out(old, new, seconds):
    rows = list(diff_rows(text_of(old), text_of(new), seconds))
    shown = [(row, "".join(text for text, _ in row.pieces)) for row in rows]
    assert all(old[row.old - 1] == text for row, text in shown if row.old)
    removed = {row.old for row in rows if row.kind == "removed"}
    patched = [line for number, line in enumerate(old, 1) if number not in removed]
    for row, text in shown:
        if row.kind == "added":
            patched.insert(row.new - 1, text)
    assert patched == new
    assert bool(rows) == (old != new)


def test_a_small_edit_in_one_long_line_is_shown_with_its_surroundings_only():
    line = "word " * 20_000
    _, added = diff_rows(f"{line}old {line}", f"{line}new {line}", 60)
    assert [text for text, is_marked in added.pieces if is_marked] == ["new"]
    assert sum(len(text) for text, _ in added.pieces) < 1000


def test_texts_that_are_hard_to_compare_end_soon():
    chance = random.Random(1)
    old, new = (text_of(chance.choices(range(150), k=30_000)) for _ in range(2))
    started = time.process_time()
    assert list(diff_rows(old, new, 0.1))
    assert time.process_time() - started < 3
