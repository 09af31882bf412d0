"""Writing C: names, comments, arrays and functions. Users' text can never become code in them."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.errors import InputError
from eh_aoi_env.support.terminal import printable

_COLUMNS = 80

_MAX_NAME = 32  # with the longest suffix, within the 63 characters that every compiler tells apart
# A space goes at each of these places, where text would end a comment, open another or start a trigraph.
_HAZARDS = re.compile(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)")


class Code(NamedTuple):
    """A part of a header. In its text, `$` stands for the header's name."""

    arrays: Mapping[str, NDArray[Any]]
    functions: str
    body: list[str]  # the lines of `$_action`
    stack_bytes: int = 0
    memory_bytes: int = 0  # of a structure that the caller keeps for it


def name_from(stem: str) -> str:
    """A C identifier that resembles the file name `stem`."""
    name = "_".join(re.findall("[A-Za-z0-9]+", stem))
    return (name if name[:1].isalpha() else f"policy_{name}")[:_MAX_NAME].rstrip("_")


def checked_name(name: str) -> str:
    """`name`, if it can start C identifiers. Raises `InputError` otherwise."""
    if not isinstance(name, str) or name != name_from(name):
        raise InputError(
            f"name {name!r} cannot start C's identifiers; use up to {_MAX_NAME} ASCII letters and digits "
            f"with single underscores between, such as {name_from(str(name))!r}"
        )
    return name


def comment(paragraphs: Iterable[str]) -> str:
    """A wrapped block comment in ASCII. A paragraph that starts with a space is set as an item of a list."""
    lines = []
    for paragraph in paragraphs:
        text = _HAZARDS.sub(" ", printable(paragraph).encode("ascii", "backslashreplace").decode())
        indent = " " * 6 if text.startswith(" ") else ""
        lines += textwrap.wrap(text, _COLUMNS - 3, subsequent_indent=indent, break_on_hyphens=False) or [""]
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in lines), " */"])


def array(name: str, values: NDArray[Any]) -> str:
    """A constant array of unsigned integers, or of floats in the fewest digits that reproduce them."""
    if values.dtype == np.float32:
        kind, items = "float", [np.format_float_scientific(value, trim="0") + "f" for value in values.flat]
    else:
        kind, items = f"{values.dtype.name}_t", list(map(str, values.ravel().tolist()))
    lines = indented(textwrap.wrap(", ".join(items), _COLUMNS - 4, break_on_hyphens=False))
    return "\n".join([f"static const {kind} {name}[{values.size}] = {{", *lines, "};"])


def indented(lines: Iterable[str]) -> list[str]:
    """`lines`, one level deeper."""
    return [f"    {line}".rstrip() for line in lines]


def function(signature: str, body: Iterable[str]) -> str:
    """A function that is `static inline`, so that any number of files may include it, and use it or not."""
    return "\n".join([f"static inline {signature}", "{", *indented(body), "}"])
