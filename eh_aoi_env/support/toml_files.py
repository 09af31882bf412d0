"""Reading the TOML files that users write, with errors that name what an editor did to them."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eh_aoi_env.errors import InputError
from eh_aoi_env.support.files import PathLike
from eh_aoi_env.support.text import read_text

MAX_TOML_BYTES = 2**20

_PLACE_OF_ERROR = re.compile(r"\(at line (\d+), column (\d+)\)")
# Mistakes that show in the line at which parsing stopped, each with its remedy.
_REMEDIES = (
    ("[\u2018-\u201f\u00ab\u00bb]", "use straight quotes"),
    (r"^\s*```", "delete the lines of backticks that were copied with the text"),
    (r'"[^"]*\\', "write a path with forward slashes, or between single quotes"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write numbers with a decimal point and without commas"),
    (r"[=\[,]\s*(True|TRUE|False|FALSE)\b", "write true and false in lower case"),
    (r"[=\[,]\s*(None|none|null)\b", 'write "none" between quotes'),
)


def read_toml(path: PathLike, *, max_bytes: int = MAX_TOML_BYTES) -> dict[str, Any]:
    """Read a TOML file that was saved as UTF-8, UTF-16 or UTF-32.

    A file in a legacy code page is read only if its keys and values are ASCII. It does not say which
    code page it uses, so any other letter could come out as a different one.

    Args:
        path: The file.
        max_bytes: The greatest size that is accepted.

    Returns:
        Its keys and values.

    Raises:
        InputError: If the file is missing, too large, not TOML, or in a legacy code page with text
            outside ASCII. The message names the file.
    """
    text = read_text(path, max_bytes=max_bytes)
    legacy = _is_in_a_code_page(Path(path).read_bytes())
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        remedy = _remedy(text, str(error), legacy)
        raise InputError(f"{path}: not valid TOML: {error}{remedy and f'; {remedy}'}") from None
    if legacy and (doubtful := next((each for each in _texts(content) if not each.isascii()), None)):
        raise InputError(
            f"{path}: its encoding is not UTF-8 but a legacy code page, such as Windows-1251 or "
            f"Windows-1252, so the text read as {doubtful!r:.40} may be garbled; save the file as UTF-8"
        )
    return content


def _is_in_a_code_page(content: bytes) -> bool:
    """Whether `content` is in none of the UTF encodings. UTF-16 and UTF-32 show by their zero bytes."""
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return b"\0" not in content
    return False


def _texts(value: Any) -> Iterator[str]:
    """Every key and every text within `value`."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in (*value, *value.values()) if isinstance(value, dict) else value:
            yield from _texts(item)


def _remedy(text: str, error: str, legacy: bool) -> str:
    """What to change where the parser stopped, or nothing if the cause is not a known one."""
    if (place := _PLACE_OF_ERROR.search(error)) is None:
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    character = line[column : column + 1]
    if not character.isascii() and not re.match(_REMEDIES[0][0], character):
        name = unicodedata.name(character, "character").lower()
        typed = "an ordinary space" if character.isspace() else "plain ASCII"
        return f"there stands a {name} (U+{ord(character):04X}); type {typed} in its place" + (
            ", and save the file as UTF-8" * legacy
        )
    remedy = next((remedy for pattern, remedy in _REMEDIES if re.search(pattern, line)), "")
    if legacy and not line.isascii():  # half of a two-byte character may have been read as a quote or slash
        return "its encoding is not UTF-8; save the file as UTF-8" + (remedy and f", and if need be {remedy}")
    return remedy
