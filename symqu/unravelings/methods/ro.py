"""Rate-operator jumps: to the eigenstates of J[|ψ⟩⟨ψ|] + (C|ψ⟩⟨ψ| + |ψ⟩⟨ψ|C†)/2.

Without a C(t) they are orthogonal jumps, whose rates are positive for any P-divisible equation.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from symqu.errors import InputError
from symqu.operators import ComplexArray, RealArray, dagger
from symqu.propagation.generator import NumericGenerator, Table
from symqu.unravelings.method import Settings, no_obstacle
from symqu.unravelings.reverse_jumps.process import JumpProcess, transformed
from symqu.unravelings.reverse_jumps.rules import ORTHOGONAL, SPECTRAL
from symqu.unravelings.reverse_jumps.sampler import EnsembleSampler

NAME = "ro"
obstacle = no_obstacle


def prepare(generator: NumericGenerator, times: RealArray, settings: Settings) -> EnsembleSampler:
    rule = ORTHOGONAL
    if settings.C is not None:
        generator = transformed(generator, partial(_shifted, settings.C), constant=False)
        rule = SPECTRAL
    return EnsembleSampler(JumpProcess(generator, float(times[-1]), rule), times, settings.tol)


def _shifted(shift: Callable[[RealArray], ComplexArray], table: Table, times: RealArray) -> Table:
    """The same generator with C moved into its jump term, as a coupling of F = C with F = 1."""
    _, m, d, _ = table.F.shape
    C = np.asarray(shift(times), dtype=complex)
    if not (finite := np.isfinite(C).all(axis=(1, 2))).all():
        raise InputError(f"C must be finite, but is not at t = {times[~finite][0]:.6g}.")
    F = np.zeros((max(len(C), len(table.F)), m + 2, d, d), complex)
    F[:, :m], F[:, m], F[:, m + 1] = table.F, C, np.eye(d)
    K = np.zeros((len(table.K), m + 2, m + 2), complex)
    K[:, :m, :m], K[:, m, m + 1], K[:, m + 1, m] = table.K, 0.5, 0.5
    # The new channels bring the Hermitian part of C into Γ; the rest of −iC/2 belongs in H.
    return Table(table.H - 0.25j * (C - dagger(C)), K, F, diagonal=False)
