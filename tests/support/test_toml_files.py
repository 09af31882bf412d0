import pytest

from eh_aoi_env import InputError
from eh_aoi_env.support.toml_files import read_toml

LABELLED = '[[scenarios]]\nlabel = "Покрив"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_files_keep_their_text(write, encoding):
    assert read_toml(write(LABELLED.encode(encoding))) == {"scenarios": [{"label": "Покрив"}]}


def test_a_code_page_is_harmless_in_a_comment(write):
    assert read_toml(write("k = 2 # Покрив\n".encode("cp1251"))) == {"k": 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LABELLED.encode("cp1251"), "encoding is not UTF-8.*Windows-1251.*save the file as UTF-8"),
        ('"Łódź" = 1'.encode("cp1250"), "encoding is not UTF-8"),
        ("k = 2\nslots =\u00a0 20000\n", "line 2.*no-break space.*ordinary space"),
        ("slots\u00a0= 20000\n".encode("cp1252"), "no-break space"),
        ("slots = 20\u202f000\n", "narrow no-break space"),
        ("p = \u22121\n", "minus sign"),
        ("name = \u201cstandard\u201d\n", "straight quotes"),
        ('file = "C:\\data\\sun.csv"\n', "forward slashes"),
        ('label = "表示"\n'.encode("cp932"), "save the file as UTF-8"),
        ("```toml\nk = 2\n```\n", "backticks"),
        ("p = 0,4\n", "decimal point"),
        ("renewal = True\n", "lower case"),
        ("battery_capacity = [8, None]\n", '"none" between quotes'),
        ("k = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) and value.isascii() else "",
)
def test_what_an_editor_did_is_named(write, content, message):
    with pytest.raises(InputError, match=f"grid.toml: .*{message}"):
        read_toml(write(content, "grid.toml"))
