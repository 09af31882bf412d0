"""The `eh-aoi` commands, one file each."""
