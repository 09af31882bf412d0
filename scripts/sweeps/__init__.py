"""Grids of scenarios, policies and seeds: reading, running, storing and summarising them."""
