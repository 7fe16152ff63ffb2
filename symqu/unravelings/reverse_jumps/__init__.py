"""Jump processes on an ensemble of distinct states: what "nmqj", "ro" and "psi-ro" share.

The three differ only in their rule (`rules`), which says how a state moves (`drift`) and where it
jumps (`targets`). From one ket, `occupations` follows every state that can be reached, and that
makes a `chain`. While the states are few, the numbers of trajectories in each are sampled.
Otherwise `independent` follows each by itself. `routes` chooses between them and sizes the steps.
"""
