"""The references that a figure's data are held against, and the verdicts on them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import sympy as sp

import symqu as sq

FALSE_ALARM = 1e-3  # for a whole figure: its comparisons share it equally


class Checks:
    """All that one figure claims."""

    def __init__(self) -> None:
        self._pairs: list[tuple[str, sq.Result, sq.Result]] = []
        self._facts: list[tuple[str, bool]] = []

    def agree(self, name: str, result: sq.Result, reference: sq.Result) -> None:
        self._pairs.append((name, result, reference))

    def within(self, name: str, value: float, low: float, high: float) -> None:
        self._facts.append((f"{name}: {value:.4g} in [{low:g}, {high:g}]", low <= value <= high))

    def verdicts(self) -> list[tuple[str, bool]]:
        """What was found, and whether it passed. An inconclusive comparison has not."""
        found = []
        for name, result, reference in self._pairs:
            report = sq.verify(result, reference, false_alarm=FALSE_ALARM / len(self._pairs))
            found.append((f"{name}: {report.reason}", report.passed))
        return found + self._facts


@contextmanager
def beyond_the_state_space() -> Iterator[None]:
    """Silence that one warning, for a figure that marks those times itself."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*leaves the state space", sq.SymquWarning)
        yield


@contextmanager
def beyond_its_order() -> Iterator[None]:
    """Silence the warnings about an expansion, for a figure that shows how far off it is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sq.SymquWarning)
        yield


def lowest_eigenvalue(result: sq.Result) -> np.ndarray:
    return np.linalg.eigvalsh(result.states)[:, 0]


def branch_equations(dynamics: sq.Dynamics, label: str) -> dict[str, sq.Dynamics]:
    """The equation of one derived term from Σ₊, Σ₋ and Q, keyed like `Result.branches`."""
    term, generator = dynamics.decomposition[label], dynamics[label].generator
    starts = {label + "+": term.Sigma_plus, label + "-": term.Sigma_minus, label: term.Q}
    return {
        name: sq.Dynamics([(1, start, generator)], H_S=dynamics.model.H_S)
        for name, start in starts.items()
    }


def joint_branches(
    model: sq.Model, label: str, tlist: np.ndarray, **options: Any
) -> dict[str, np.ndarray]:
    """Φ^α[Σ₊], Φ^α[Σ₋] and Φ^α[Q_α] from the joint evolution, keyed like `Result.branches`."""
    terms = sq.decompose(model)
    term, P = terms[label], terms.frame.P[terms.frame.labels.index(label)]
    # The outcome P_α of a measurement leaves the environment in ρ_α. The system is then reset.
    outcome = P ** sp.Rational(1, 2)
    plus, minus = (
        sq.solve_exact(
            model.reprepare([reset * outcome for reset in sq.factorise(Sigma)]), tlist, **options
        ).states
        for Sigma in (term.Sigma_plus, term.Sigma_minus)
    )
    Q = float(term.mu_plus) * plus - float(term.mu_minus) * minus
    return {label + "+": plus, label + "-": minus, label: Q}
