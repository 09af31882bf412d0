import pytest
from hypothesis import given
from hypothesis import strategies as st

from eh_aoi_env.support.tables import Report, Table, csv_text

NUMBERS = st.lists(st.integers(1, 7).map(lambda digits: "9" * digits + ".5±0.1"), min_size=1, max_size=9)


@given(st.text("ab -/", min_size=1, max_size=200), NUMBERS)
def test_a_table_fits_80_columns_and_cuts_no_number(name, numbers):
    text = Report(Table(["name", *"x" * len(numbers)], [[name, *numbers]])).text()
    assert max(map(len, text.splitlines())) <= 80
    assert [word for word in text.split() if "±" in word] == numbers


def test_a_sentence_wraps_but_keeps_a_path_and_an_estimate_whole():
    path, source = "runs/" + "x" * 90, ",".join(["setting=1"] * 12)
    lines = Report([f"{'word ' * 15}1.0 ± 0.1 {path} {source}"]).text().splitlines()
    assert [line.strip() for line in lines[1:3]] == ["1.0 ± 0.1", path]
    assert "".join(line.strip() for line in lines[3:]) == source


@pytest.mark.parametrize(
    ("medium", "text", "expected"),
    [
        ("markdown", "a|b<i>", r"a\|b\<i\>"),
        ("latex", "5%_\\x δ é 日", r"5\%\_\textbackslash{}x $\delta$ é U+65E5"),
        ("html", "<b>$x$", "&lt;b&gt;<span>$</span>x<span>$</span>"),
        ("text", "\x1b[2J\n", r"\x1b[2J\n"),
    ],
)
def test_users_text_stays_text(medium, text, expected):
    assert getattr(Report([text], Table(["x"], [[text]])), medium)().count(expected) == 2


def test_a_spreadsheet_runs_no_cell():
    assert csv_text([{"label": "=1+1", "gap": -0.5}]) == "label,gap\n'=1+1,-0.5\n"
