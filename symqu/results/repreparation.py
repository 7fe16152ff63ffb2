"""New initial states from old trajectories."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from symqu.errors import InputError
from symqu.operators import ComplexArray
from symqu.operators.conditions import trace_norm
from symqu.results.assessment import assessed
from symqu.results.record import Record, Repreparation, is_positive


def reprepared(record: Record, kraus: Sequence[ComplexArray] | ComplexArray) -> Record:
    """Σ_g Φ_g[R(X_g)], normalised by the probability of the outcome R."""
    if record.repreparation is None:
        raise InputError(
            "This result cannot be reprepared. Run unravel(..., repreparable=True), or reprepare "
            "the dynamics or the model and solve again."
        )
    before, duals = record.repreparation.operators, record.repreparation.duals
    stack = np.asarray(kraus)
    after = np.einsum("kij,gjl,kml->gim", stack, before, stack.conj(), optimize=True)
    probability = float(np.einsum("gii->", after).real)
    if probability <= 1e-13 * np.linalg.norm(stack) ** 2 * np.abs(before).sum():
        raise InputError(
            f"This repreparation has probability zero ({probability:.3g}) in the initial state, so "
            "no state follows it. Choose another outcome."
        )
    after /= probability
    groups = np.array([stratum.group for stratum in record.strata])
    coefficients = np.einsum("sij,sji->s", duals, after[groups]).real
    coefficients[np.abs(coefficients) <= 1e-14 * np.abs(coefficients).max()] = 0
    state = after.sum(axis=0)
    branches = {label: coefficients * (groups == g) for g, label in enumerate(record.groups)}
    return assessed(
        replace(
            record,
            coefficients=coefficients,
            trace_norm=trace_norm(state),
            is_state=is_positive(state, np.abs(after).sum()),
            departure=None,
            branches=branches,
            repreparation=Repreparation(after, duals),
        )
    )
