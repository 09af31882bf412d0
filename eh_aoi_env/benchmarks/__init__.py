"""What `eh-aoi bench` measures."""
