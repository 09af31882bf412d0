"""The policies that `--policy` and a sweep's `policies` can name."""

from pathlib import Path
from typing import Any

from eh_aoi_env.entries.built_in import BUILT_IN, built_in_entry
from eh_aoi_env.entries.entry import Entry
from eh_aoi_env.entries.saved import saved_entry
from eh_aoi_env.entries.user_code import CODE, FileEntry, ObjectEntry
from eh_aoi_env.errors import InputError
from eh_aoi_env.support.validation import suggestion

__all__ = ["Entry", "ObjectEntry", "named_entry"]


def named_entry(text: Any, folder: Path = Path()) -> Entry:
    """The entry that a user's text names.

    Args:
        text: One of our policies, such as "rc-st:m=5"; the path of a saved agent or solution; or
            "FILE.py:NAME" or "module:NAME". A Python file is run at once, and no other file ever is.
        folder: Where relative paths start.

    Returns:
        The entry, which holds a copy of any file that it names.

    Raises:
        InputError: If the text names nothing, or its file cannot be read or run.
    """
    if not isinstance(text, str):
        raise InputError(f"a policy is named by text, such as 'rc-st' or 'mine.py:make', not {text!r}")
    if (entry := built_in_entry(text)) is not None:
        return entry
    path = folder / Path(text).expanduser()
    if path.suffix == ".py":
        raise InputError(f"say which name in {text} is the policy, as in {text}:NAME")
    if text and path.exists():
        return saved_entry(text, path)
    if match := CODE.fullmatch(text):
        return FileEntry.read(text, match["where"], match["name"], folder)
    raise InputError(
        f"unknown policy {text!r}; {suggestion(text, BUILT_IN)}; "
        "or name a saved agent or solution that exists, or FILE.py:NAME"
    )
