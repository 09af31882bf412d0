"""The long run of a network.

`teams` makes users' policies act for a whole network, and `network_copies` plays them or our compiled ones.
`starts` tests whether a result depends on how the sensors started. `network_subject` joins these to the plan,
the run and the doubts that a single sensor has.
"""
