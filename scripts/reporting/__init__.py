"""The pictures that belong to one command each. `eh_aoi_env.reporting` has those of rows."""

from eh_aoi_env.support.moved import keep_importable

keep_importable(
    __name__,
    {
        "pictures": "support.pictures",
        "policy_map": "baselines.optimal.policy_map",
        "rows": ("reporting.cells", "reporting.rows"),
        "terminal": "support.terminal",
        "text_files": "support.tables",
    },
)
