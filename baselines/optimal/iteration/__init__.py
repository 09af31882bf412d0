"""Solving the Bellman equation, from the innermost loop outwards.

bellman      one backward induction
problem      one iteration, and the bracket that it proves
fixed_point  iterations until the bracket is narrow
refinement   fixed points of finer and finer truncations, until the answer stands still
plain        the textbook's value iteration, which shares none of that, for checks and timing
"""
