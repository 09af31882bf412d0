"""Plumbing that knows nothing of the model: files, text, tables, pictures, checks, seeds and Numba."""
