import gzip

import pytest

from eh_aoi_env.errors import InputError, TooLargeError
from eh_aoi_env.support.text import read_text

TEXT = "Zürich,€ per m²\n1,2\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_give_the_same_text(write, encoding, line_end):
    assert read_text(write(TEXT.replace("\n", line_end).encode(encoding)), max_bytes=1000) == TEXT


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (gzip.compress(b"1,2\n", mtime=0), "binary"),
        (b"1,2\n" * 2000 + b"\0", "binary"),
        (TEXT.encode("utf-16")[:-1], "broken UTF-16"),
    ],
    ids=["archive", "late zero", "cut short"],
)
def test_what_is_no_text_is_refused(write, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read_text(write(content), max_bytes=10_000)


def test_paths_that_name_no_file_are_refused(tmp_path):
    for path, complaint in [
        (tmp_path / "absent", "does not exist"),
        (tmp_path, "folder"),
        (3, "path of a file"),
    ]:
        with pytest.raises(InputError, match=complaint):
            read_text(path, max_bytes=10)


def test_the_size_limit_is_inclusive(write):
    assert read_text(write("12345"), max_bytes=5) == "12345"
    with pytest.raises(TooLargeError, match="6 bytes, past the limit of 5"):
        read_text(write("123456"), max_bytes=5)


def test_the_zeros_that_a_power_cut_leaves_are_passed_over(write):
    assert read_text(write(b"1,2\n" + b"\0" * 512 + b"3,4\n"), max_bytes=1000) == "1,2\n3,4\n"
