"""Other people's policies, measured as they were trained. Nothing here imports their libraries."""
