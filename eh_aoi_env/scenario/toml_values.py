"""The fields of a scenario as users write them in TOML files."""

from pathlib import Path
from typing import Any

from eh_aoi_env.sources.specs import as_source


def field_value(name: str, value: Any, folder: Path) -> Any:
    """What `Scenario` takes for the field `name`. The files of traces are looked for in `folder`."""
    if name != "feedback" and isinstance(value, str) and value.lower() == "none":  # TOML has no null
        return None
    if name in ("harvest", "channel") and value is not None:
        return as_source(value, name, folder)  # type: ignore[arg-type]
    return value
