"""The finite problem that stands for a scenario: which states there are, and where a slot leads.

truncation   how far each axis reaches, and how to make it reach further
beliefs      the grid of beliefs about a chain, and Bayes' filter on it
transitions  the slot rule as arrays
grid         where each state's action is stored
"""
