"""The pictures that belong to one command each. `eh_aoi_env.reporting` has the pictures of rows."""
