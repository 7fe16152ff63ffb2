"""The four workloads, in terms that every solver can read. This file imports no solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

NTRAJ = 10_000
TIMES = np.linspace(0, 10, 101)
MAX_BIAS = 1e-3

# (t, m) ↦ a value, where m is the module to take functions from: sympy, numpy or jax.numpy
Coefficient = Callable[[Any, Any], Any]
Term = tuple[Coefficient | float, np.ndarray]


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    method: str
    ket: np.ndarray
    hamiltonian: list[Term]
    jumps: list[Term]  # (rate, operator)
    observables: list[np.ndarray]  # Hermitian; all that a peer has to compute
    keeps_states: bool = True  # symqu computes the whole state, and not just the observables


def _continuum(scale: float) -> Coefficient:
    # The peers would take 0/0 at t = 0. The shift changes no other value.
    return lambda t, m: scale * 0.1 * (1 - m.cos(t)) / (t if m.__name__ == "sympy" else t + 1e-300)


def _single_mode(scale: float) -> Coefficient:
    return lambda t, m: scale * 0.25 * m.sin(0.9 * t) / 0.9


_LOWER = np.array([[0, 0], [1, 0]])
_PLUS = np.array([1, 1]) / np.sqrt(2)
_ELEMENTS = [np.diag([1.0, 0.0]), np.array([[0, 0.5], [0.5, 0]])]  # ρ₀₀ and Re ρ₀₁
_THERMAL: list[Term] = [(_continuum(6), _LOWER), (_continuum(5), _LOWER.T)]
_REVIVING: list[Term] = [(_single_mode(1.5), _LOWER), (_single_mode(0.5), _LOWER.T)]
_A = np.diag(np.sqrt(np.arange(1, 32)), 1)
_KERR: list[Term] = [(0.05, _A.T @ _A.T @ _A @ _A), (lambda t, m: m.cos(t / 2), _A + _A.T)]

WORKLOADS = {
    workload.name: workload
    for workload in (
        Workload("A", "qubit, jumps", "mcwf", _PLUS, [], _THERMAL, _ELEMENTS),
        Workload("B", "qubit, diffusion", "qsd", _PLUS, [], _THERMAL, _ELEMENTS),
        Workload("C", "qubit, negative rates", "signed", _PLUS, [], _REVIVING, _ELEMENTS),
        Workload(
            "D", "Kerr oscillator", "mcwf", np.eye(32)[0], _KERR, [(0.5, _A)], [_A.T @ _A], False
        ),
    )
}

# (ntraj, seed) ↦ the means of the observables and their standard errors, each (observables, times)
Solver = Callable[[int, int], tuple[np.ndarray, np.ndarray]]
