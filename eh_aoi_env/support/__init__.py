"""Plumbing that knows nothing of the model: files, text, tables, pictures, checks, seeds and Numba."""

from eh_aoi_env.support.moved import keep_importable

keep_importable(__name__, {"columns": "support.alignment"})
