"""Making and saving figures without a screen or pyplot's global state."""

import io
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

from eh_aoi_env.support.files import PathLike, check_writable, write_atomically
from eh_aoi_env.support.terminal import printable
from eh_aoi_env.support.validation import one_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure  # most of a second, which a command that only prints can save

    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def literal(text: str) -> str:
    """Users' text for a label. Matplotlib would take what lies between dollar signs for TeX."""
    return printable(text).replace("$", r"\$")


def wrapped_title(text: str) -> str:
    return "\n".join(textwrap.wrap(literal(text), 80, max_lines=4))


def check_picture_path(path: PathLike, *, overwrite: bool) -> None:
    one_of("picture type", Path(path).suffix.lower(), PICTURE_SUFFIXES)
    check_writable([path], overwrite=overwrite)


def save_figure(figure: "Figure", path: PathLike, *, overwrite: bool) -> None:
    check_picture_path(path, overwrite=overwrite)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=Path(path).suffix.lower()[1:])
    write_atomically(path, buffer.getvalue(), overwrite=overwrite)
