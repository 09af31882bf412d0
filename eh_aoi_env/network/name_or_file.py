"""The network that a user's text stands for, on the command line or in a sweep file."""

from pathlib import Path
from typing import Any

from eh_aoi_env.errors import InputError
from eh_aoi_env.network.definition import NAMED_NETWORKS, Network
from eh_aoi_env.support.validation import suggestion


def network_by_name_or_file(text: Any, folder: Path = Path()) -> Network:
    """The named network `text`, or else the one in the TOML file of that name, as seen from `folder`."""
    if isinstance(text, str) and text in NAMED_NETWORKS:
        return Network.named(text)
    if isinstance(text, str | Path):
        path = folder / Path(text).expanduser()
        if path.suffix.lower() == ".toml" or path.is_file():
            return Network.from_file(path)
    raise InputError(f"unknown network {text!r}; {suggestion(text, NAMED_NETWORKS)}; or name a TOML file")
