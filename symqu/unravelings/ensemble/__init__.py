"""Jump processes on an ensemble of distinct states: what "nmqj", "ro" and "psi-ro" share.

The three differ only in their rule (`rules`), which says how a state moves (`flow`) and where it
jumps (`jumps`). From one ket, `closure` follows every state that can be reached, with its mean
occupation, and that makes a `chain`. While the states are few, `counts` samples how many
trajectories are in each. Otherwise `walkers` follows each trajectory by itself. `planning` chooses
between them and sizes the steps.
"""
