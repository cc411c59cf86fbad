import pytest

from crate_server.config.sizes import format_size, parse_size
from crate_server.config.user_files import checked_keys, decode_text
from crate_server.errors import UsageError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(encoding, line_end):
    assert decode_text(f"a = 'é'{line_end}".encode(encoding), "f") == "a = 'é'\n"


def test_keys_ignore_case_and_a_wrong_one_gets_a_suggestion():
    assert checked_keys({"Root": 1}, ["root"], "f") == {"root": 1}
    with pytest.raises(UsageError, match="did you mean 'root'"):
        checked_keys({"rot": 1}, ["root", "mount"], "f")


@pytest.mark.parametrize(("text", "size"), [(12, 12), ("256 MiB", 2**28), ("1.5kb", 1500), ("2G", 2 * 10**9)])
def test_sizes(text, size):
    assert parse_size(text, "x") == size


@pytest.mark.parametrize("text", ["big", -1, True, "1 XB"])
def test_what_is_no_size_is_refused(text):
    with pytest.raises(UsageError, match="must be a size"):
        parse_size(text, "x")


def test_sizes_are_shown_in_decimal_units():
    assert [format_size(size) for size in (999, 1500, 999_999)] == ["999 B", "1.5 kB", "1.0 MB"]
