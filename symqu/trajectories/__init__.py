"""Stochastic trajectories. This layer sees arrays, never SymPy."""

from symqu.trajectories.driver import unravel

__all__ = ["unravel"]
