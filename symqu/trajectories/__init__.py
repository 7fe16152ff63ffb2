"""Stochastic trajectories. This layer sees arrays, never SymPy."""
